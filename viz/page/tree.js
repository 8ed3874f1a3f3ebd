// The picture of the clique tree. A large one shows its top, and expands on a click.

const OPEN_WHOLE = 130;
const [AT_FIRST, PER_CLICK] = [60, 20];

const LONE_IN_A_ROW = 20; // more lone cliques than this would touch, and look like a chain

/** Show the cliques under these, level by level, until `budget` more show. */
function expand(tops, budget) {
  const [queue, most] = [[...tops], T.showing.size + budget];
  for (let next = 0; next < queue.length; next++) {
    for (const child of T.children[queue[next]]) {
      if (T.showing.size >= most) return;
      T.showing.add(child);
      queue.push(child);
    }
  }
}

function openTop() {
  T.showing = new Set(T.roots);
  expand(T.roots, T.count <= OPEN_WHOLE ? Infinity : AT_FIRST);
}

function reveal(clique) {
  for (let c = clique; c >= 0; c = T.parent[c]) T.showing.add(c);
}

const folded = (c) => T.children[c].some((child) => !T.showing.has(child));

/** Leaves side by side, and each parent midway over its children. A chain lies on its side. */
function layOutTree(pane) {
  T.standIn = []; // each clique if it shows, or else its nearest ancestor that does
  for (const c of range(T.count).reverse()) {
    T.standIn[c] = T.showing.has(c) ? c : T.standIn[T.parent[c]];
  }
  T.shown = range(T.count).filter((c) => T.standIn[c] === c);
  const alone = T.roots.filter((c) => !T.children[c].length);
  const lone = new Set(alone.length > LONE_IN_A_ROW ? alone : []);
  const linked = T.shown.filter((c) => !lone.has(c));
  const across = [];
  let leaves = 0;
  for (const c of linked) {
    const below = T.children[c].filter((child) => T.showing.has(child));
    across[c] = below.length ? (across[below[0]] + across[below.at(-1)]) / 2 : leaves++;
  }
  const depth = Math.max(-1, ...linked.map((c) => T.depth[c]));
  T.lying = STACKED && !lone.size && depth >= 2 * leaves - 1;
  T.at = across.map((place, c) => (T.lying ? [-T.depth[c], place] : [place, T.depth[c]]));
  const row = Math.max(leaves, Math.ceil(Math.sqrt(lone.size)));
  [...lone].forEach((c, i) => (T.at[c] = [i % row, depth + 1 + Math.floor(i / row)]));
  pane.hold(T.shown.map((c) => T.at[c]), T.lying ? [190, 90] : [170, 110], false);
}

/** How many cliques are out of sight just below this one. */
const hiddenBelow = (c) =>
  T.children[c].reduce((sum, child) => sum + (T.showing.has(child) ? 0 : T.below[child] + 1), T.leftOut[c]);

function paintTree(pane) {
  const [now, lit, at] = [moment(), lighting(), T.at.map((point) => pane.at(point))];
  const room = Math.min(...pane.scale);
  const largest = Math.min(Math.max(0.42 * room, 6), 14);
  const most = Math.max(...T.shown.map((c) => T.flops[c]));
  const radius = (c) => Math.max(largest * Math.sqrt(T.flops[c] / most), room > 14 ? 4 : 1.8);
  const [names, messages, counts] = [[], [], []];

  for (const c of T.shown.filter((c) => T.parent[c] >= 0)) {
    const [colour, above] = [colourOf(c, now), T.parent[c]];
    const passed = colour === "up" || colour === "down";
    pane.mark(passed ? `link ${colour}` : "link", line([at[c], at[above]]), 1.3);
    if (passed && c === now.clique) {
      const [from, to] = colour === "up" ? [c, above] : [above, c];
      pane.mark(`arrow ${colour}`, arrowhead(at[from], at[to], radius(to) + 1, 13));
    }
    if (colour === "up" && T.message && (room > 24 || c === now.clique)) {
      const middle = at[c].map((value, axis) => (value + at[above][axis]) / 2);
      const rows = [{ ...T.message[c].brief, style: "up" }];
      const label = T.lying
        ? { at: middle, radius: largest, rows, sides: [[0, -1]], plain: true }
        : { at: middle, radius: 2, rows, sides: [[0, 0], [1, 0], [-1, 0]] };
      if (pane.inView(middle)) messages[c === now.clique ? "unshift" : "push"](label);
    }
  }
  const inView = T.shown.filter((c) => pane.inView(at[c])).reverse();
  for (const c of inView) pane.mark("backing", circle(at[c], radius(c)));
  for (const c of inView) {
    pane.mark(`disc ${colourOf(c, now)}`, circle(at[c], radius(c)), 1.2);
    pane.targets.push({ kind: "clique", index: c, at: at[c], radius: radius(c) + 1 });
    if (hiddenBelow(c)) {
      const reach = radius(c) + 10;
      const tip = T.lying ? [at[c][0] - reach, at[c][1]] : [at[c][0], at[c][1] + reach];
      pane.mark("more", arrowhead(tip, at[c], radius(c) + 1, Math.min(9, Math.max(0.9 * room, 4))));
      const rows = [{ text: `+${number(hiddenBelow(c))}`, style: "faint" }];
      counts.push({ at: tip, radius: 1, rows, sides: [T.lying ? [-1, 0] : [0, 1]], plain: !T.lying && room < 24 && c === T.roots[0] });
    }
    const first = lit.cliques.length === 1 && lit.cliques[0] === c;
    if (room > 24 || T.shown.length <= OPEN_WHOLE || first) {
      names[first ? "unshift" : "push"](cliqueLabel(c, at[c], radius(c), now, room > 70));
    }
  }
  for (const [style, cliques] of [["shared", lit.sharedCliques], ["solid", lit.cliques]]) {
    for (const c of new Set(cliques.map((c) => T.standIn[c]))) {
      pane.mark(`lit ${style}`, circle(at[c], radius(c) + 3), 2);
    }
  }
  return [...messages.slice(0, 1), ...counts.splice(0, 1), ...names, ...messages.slice(1), ...counts];
}

/** Its frontal x-nodes, and then its belief once that is known, or else its separator. */
function cliqueLabel(c, at, radius, now, roomy) {
  const rowsOf = (text, style) => text.split("\n").map((row) => ({ text: shortened(row), style }));
  const [frontal, separator] = T.text[c];
  const rows = rowsOf(frontal, "");
  const belief = colourOf(c, now) === "down" && DATA.beliefs?.[T.frontal[c][0]];
  if (belief && G.everyX && T.frontal[c].length === 1 && belief.length === 1) {
    rows.push({ ...belief[0], style: "down" });
  } else if (separator && roomy) {
    rows.push(...rowsOf(`| ${separator}`, "faint"));
  }
  const leaf = !T.children[c].length;
  const sides = T.lying || leaf ? [[0, 1], [1, 0], [-1, 0], [0, -1]] : [[1, 0], [-1, 0], [0, -1]];
  return { at, radius: radius + 3, rows, sides };
}
