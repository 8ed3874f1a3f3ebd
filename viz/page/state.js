// The data, the ordering in use, the step reached, and what is lit.

const DATA = JSON.parse(byId("data").textContent);
const G = DATA.graph;
const [OVERVIEW, ELIMINATION, UP, DOWN] = [0, 1, 2, 3];
const MOST_PAIRS = 400000; // within cliques, for the fill edges to be worked out
const state = { step: 0, pointed: null, chosen: null, matches: [] };
let T; // the ordering in use: its data, and what follows from that

const range = (count) => Array.from({ length: count }, (_, i) => i);
const number = (count) => count.toLocaleString("en");
const oneLine = (text) => text.replaceAll("\n", " ");

function useOrdering(index) {
  T = { ...DATA.orderings[index] };
  const count = (T.count = T.id.length);
  const lists = (length) => range(length).map(() => []);
  Object.assign(T, { children: lists(count), residents: lists(count), depth: [], owner: [] });
  Object.assign(T, { holders: lists(G.xName.length), below: [...T.leftOut], roots: [] });
  for (const c of range(count)) {
    (T.children[T.parent[c]] ?? T.roots).push(c);
    if (T.parent[c] >= 0) T.below[T.parent[c]] += T.below[c] + 1;
    for (const x of T.frontal[c]) T.owner[x] = c;
    for (const x of members(c)) T.holders[x].push(c);
  }
  for (const c of range(count).reverse()) T.depth[c] = (T.depth[T.parent[c]] ?? -1) + 1;
  T.home.forEach((c, o) => T.residents[c]?.push(o));
  T.fill = fillEdges();
  Object.assign(state, { step: 0, pointed: null, chosen: null });
}

const members = (c) => [...T.frontal[c], ...T.separator[c]];

/** For each clique, the pairs of its x-nodes that no o-node and no earlier clique has joined. */
function fillEdges() {
  const scopes = G.oScope.filter((_, o) => T.home[o] >= 0);
  const cliques = range(T.count).map(members);
  const pairs = [...scopes, ...cliques].reduce((sum, list) => sum + list.length ** 2 / 2, 0);
  if (!G.complete || pairs > MOST_PAIRS) return null;
  const joined = new Set();
  const join = (list) =>
    list.flatMap((a) => list.filter((b) => {
      const key = a * G.xName.length + b;
      return a < b && !joined.has(key) && joined.add(key);
    }).map((b) => [a, b]));
  scopes.forEach(join);
  return cliques.map(join);
}

/** The phase and its clique: children first in the elimination and going up, and last going down. */
function moment() {
  if (!state.step) return { phase: OVERVIEW, clique: -1 };
  const [phase, turn] = [Math.ceil(state.step / T.count), (state.step - 1) % T.count];
  return { phase, clique: phase === DOWN ? T.count - 1 - turn : turn };
}

/** The style of a clique, and of the x-nodes that it eliminates, at a moment. */
function colourOf(c, { phase, clique }) {
  if (phase === DOWN) return c >= clique ? "down" : "up";
  if (phase !== OVERVIEW && c > clique) return "idle";
  return phase === UP ? "up" : `c${(T.count > 16 ? T.depth[c] : T.count - 1 - c) % 7}`;
}

/** What the details describe: a target has a kind, "x", "o" or "clique", and an index. */
function subject() {
  const { clique } = moment();
  return state.pointed ?? state.chosen ?? (clique < 0 ? null : { kind: "clique", index: clique });
}

/** The nodes and cliques to light. Those that only share the subject are listed apart. */
function lighting() {
  const lit = { x: [], sharedX: [], o: [], cliques: [], sharedCliques: [] };
  const one = subject();
  const searching = state.matches.length && !state.pointed && !state.chosen;
  for (const { kind, index } of searching ? state.matches : one ? [one] : []) {
    if (kind === "clique") {
      const [x, sharedX, o] = [T.frontal[index], T.separator[index], T.residents[index]];
      Object.assign(lit, { x, sharedX, o, cliques: [index] });
    } else if (kind === "x") {
      lit.x.push(index);
      lit.cliques.push(T.owner[index]);
      if (!searching) lit.sharedCliques = T.holders[index].filter((c) => c !== T.owner[index]);
    } else {
      lit.o.push(index);
      if (T.home[index] >= 0) lit.cliques.push(T.home[index]);
    }
  }
  return lit;
}
