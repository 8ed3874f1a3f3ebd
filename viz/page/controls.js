// The buttons, keys and search, and the start of the page.

const STACKED = G.form === "line";
const TICK = 750; // milliseconds
const TICKS_PER_PHASE = 40;
let timer = null;

const same = (a, b) => a?.kind === b?.kind && a?.index === b?.index;
const graphPane = new Pane(byId("graph"), { paint: paintGraph, point, choose });
const treePane = new Pane(byId("tree"), { paint: paintTree, point, choose });

function refresh() {
  graphPane.draw();
  treePane.draw();
  showDetails();
  byId("step").value = state.step;
  byId("caption").textContent = caption();
  byId("expand").hidden = T.count <= OPEN_WHOLE || T.count - T.roots.length <= AT_FIRST;
  byId("expand").textContent = T.shown.length < T.count ? "Expand all" : "Top only";
  const some = T.shown.length < T.count ? `; ${number(T.shown.length)} shown` : "";
  byId("tree-title").textContent = T.shape + some;
  [...byId("phases").children].forEach((button, i) =>
    button.classList.toggle("now", moment().phase === i + 1));
}

function point(target) {
  if (same(target, state.pointed)) return;
  state.pointed = target;
  refresh();
}

function choose(target) {
  state.chosen = same(target, state.chosen) ? null : target;
  if (target?.kind === "clique" && folded(target.index)) {
    expand([target.index], PER_CLICK);
    layOutTree(treePane);
    state.pointed = null;
  }
  refresh();
}

function goTo(step) {
  Object.assign(state, { step: Math.min(Math.max(step, 0), 3 * T.count), chosen: null, pointed: null });
  refresh();
}

function play(on) {
  clearInterval(timer);
  const tick = () => {
    goTo(state.step + Math.ceil(T.count / TICKS_PER_PHASE));
    if (state.step === 3 * T.count) play(false);
  };
  if (on && state.step === 3 * T.count) goTo(0);
  timer = on ? setInterval(tick, TICK) : null;
  byId("play").textContent = on ? "Pause" : "Play";
}

/** Switch the ordering, and stay at the end if the passes had finished. */
function order(index) {
  const finished = T && T.count > 0 && state.step === 3 * T.count;
  useOrdering(index);
  openTop();
  layOutTree(treePane);
  treePane.fit();
  byId("step").max = 3 * T.count;
  const noFill = !T.fill && G.everyX ? "The fill edges are left out." : "";
  byId("notes").textContent = [...DATA.notes, T.note, T.why, noFill].filter(Boolean).join(" ");
  goTo(finished ? 3 * T.count : 0);
}

function search() {
  const wanted = byId("search").value.toLowerCase().replaceAll(" ", "");
  const plain = (name) => name.toLowerCase().replaceAll(" ", "");
  const among = (kind, names, parts) =>
    names.flatMap((name, index) => {
      const all = wanted ? [name, ...(parts[index] ?? [])].map(plain) : [];
      return all.some((one) => one.includes(wanted)) ? [{ kind, index, whole: all.includes(wanted) }] : [];
    });
  state.matches = [...among("x", G.xName, G.xParts), ...among("o", G.oName, G.oParts)];
  state.matches.sort((a, b) => b.whole - a.whole);
  state.chosen = null;
  const count = state.matches.length;
  const found = count ? `${number(count)} found; Enter goes to each` : "None on this page";
  byId("found").textContent = wanted ? found : "";
  refresh();
}

function nextMatch() {
  if (!state.matches.length) return;
  const place = (state.matches.indexOf(state.chosen) + 1) % state.matches.length;
  const { kind, index } = (state.chosen = state.matches[place]);
  const clique = (kind === "x" ? T.owner : T.home)[index];
  state.pointed = null;
  graphPane.show((kind === "x" ? G.xAt : G.oAt)[index]);
  if (clique >= 0) {
    reveal(clique);
    layOutTree(treePane);
    treePane.draw();
    if (!treePane.inView(treePane.at(T.at[clique]), 0)) treePane.fit();
  }
  refresh();
}

function stepTo(step) {
  play(false);
  goTo(step);
}

const zoom = (factor) => [graphPane, treePane].forEach((pane) => pane.magnify(factor));
const KEYS = {
  ArrowRight: () => stepTo(state.step + 1),
  ArrowLeft: () => stepTo(state.step - 1),
  Home: () => stepTo(0),
  End: () => stepTo(3 * T.count),
  " ": () => play(!timer),
  "/": () => byId("search").focus(),
  "+": () => zoom(1.4),
  "=": () => zoom(1.4),
  "-": () => zoom(1 / 1.4),
  Escape: () => choose(null),
};
const CLICKS = {
  back: KEYS.ArrowLeft,
  next: KEYS.ArrowRight,
  play: KEYS[" "],
  theme: () => document.documentElement.classList.toggle("dark"),
  "fit-graph": () => graphPane.fit(),
  "fit-tree": () => treePane.fit(),
  expand: () => {
    if (T.shown.length < T.count) expand(T.roots, Infinity);
    else openTop();
    layOutTree(treePane);
    treePane.fit();
    refresh();
  },
};

for (const id in CLICKS) byId(id).addEventListener("click", CLICKS[id]);
[...byId("phases").children].forEach((button, i) =>
  button.addEventListener("click", () => stepTo(i * T.count + 1)));
// A clicked button would keep the focus, and take the space bar. One reached by Tab still does.
document.addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
byId("step").addEventListener("input", (event) => stepTo(Number(event.target.value)));
byId("search").addEventListener("input", search);
byId("search").addEventListener("keydown", (event) => event.key === "Enter" && nextMatch());
byId("ordering").addEventListener("change", (event) => order(event.target.selectedIndex));
document.addEventListener("keydown", (event) => {
  const typing = event.target.matches("select, #search");
  const pressing = event.key === " " && event.target.matches("button");
  if (typing || pressing || event.ctrlKey || event.metaKey || event.altKey || !KEYS[event.key]) return;
  event.preventDefault();
  KEYS[event.key]();
});

const dark = matchMedia("(prefers-color-scheme: dark)");
dark.onchange = () => document.documentElement.classList.toggle("dark", dark.matches);
dark.onchange();
byId("panes").classList.toggle("stacked", STACKED);
byId("panes").classList.toggle("network", G.form === "layers");
byId("graph-title").textContent = DATA.title;
byId("ordering").append(...DATA.orderings.map(({ label, cost }) => new Option(`${label}: ${cost}`)));
const drawn = [...G.xAt, ...G.oAt, ...G.plates.flat(), ...Object.values(G.routes).flat()];
graphPane.hold(drawn, [150, 150], G.form !== "layers", G.form === "layers" ? 130 : 104);
order(0);
