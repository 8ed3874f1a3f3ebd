// The words: details of what is pointed at, and the caption of each step. Names go in as text only.

function element(tag, content, style = "") {
  const made = document.createElement(tag);
  made.append(...[content].flat(2));
  made.className = style;
  return made;
}

const paragraph = (text, style) => element("p", text, style);
const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

function listed(indices, names) {
  const rest = indices.length > 8 ? ` and ${number(indices.length - 8)} more` : "";
  return indices.slice(0, 8).map((index) => names[index]).join(", ") + rest;
}

/** One line of a message or a belief: a note, an estimate, or bars. */
function entry({ note, name, text, states, weights }) {
  if (note) return [paragraph(note, "note")];
  if (!weights) return [paragraph(`${name} ${text === "not determined" ? "is" : "="} ${text}`)];
  const cells = weights.map((weight, i) => {
    const bar = element("i", "");
    bar.style.width = `${100 * weight}%`;
    const digits = weight && weight < 0.001 ? weight.toExponential(1) : weight.toFixed(3);
    return [element("span", states[i]), bar, element("span", digits)];
  });
  return [paragraph(name), element("div", cells, "bars")];
}

const block = (heading, entries, style) =>
  element("div", [element("h4", heading), entries.flatMap(entry)], style);

function beliefBlock(entries) {
  const several = entries.length > 1 ? [{ note: "They may depend on each other. Each alone:" }] : [];
  return block("Its belief, given everything", [...several, ...entries], "down");
}

function cliqueDetails(c) {
  const [frontal, separator] = T.text[c].map(oneLine);
  const parts = [
    element("h3", `Clique ${T.id[c]}`),
    paragraph(`It eliminates ${frontal}.`),
    paragraph(separator ? `It shares ${separator} with clique ${T.id[T.parent[c]]}.` : "It is a root."),
    paragraph(`It takes about ${T.operations[c]} operations.`, "note"),
  ];
  if (T.residents[c].length) {
    const which = G.complete ? "Its o-nodes" : "Those of its o-nodes that this page holds";
    parts.push(paragraph(`${which}: ${listed(T.residents[c], G.oName)}.`, "note"));
  }
  if (T.standIn[c] === c && folded(c)) {
    parts.push(paragraph(`Click to expand it. It has ${plural(T.below[c], "clique")} below.`, "note"));
  } else if (T.leftOut[c]) {
    parts.push(paragraph(`The page leaves out ${plural(T.leftOut[c], "clique")} below it.`, "note"));
  }
  // While stepping, the details do not run ahead of the passes.
  const phase = state.pointed || state.chosen ? DOWN : moment().phase;
  if (phase >= UP && T.message && separator) {
    parts.push(block("The message that it sends up", T.message[c].entries, "up"));
    if (T.dense.length) parts.push(paragraph(`It leaves out ${listed(T.dense, G.oName)}.`, "note"));
  }
  if (phase === DOWN && DATA.beliefs) {
    const some = members(c).slice(0, 8).flatMap((x) => DATA.beliefs[x]);
    const more = members(c).length - 8;
    const note = G.everyX ? more > 0 && `and ${number(more)} more` : "It may have other members.";
    const rest = note ? [{ note }] : [];
    parts.push(beliefBlock([...some, ...rest]));
  }
  return parts;
}

function xDetails(x) {
  const [unknowns, states] = G.xSize[x];
  const sizes = [unknowns && plural(unknowns, "continuous unknown"), G.xDiscrete[x] && plural(states, "state")];
  const touching = range(G.oScope.length).filter((o) => G.oScope[o].includes(x));
  const others = T.holders[x].length - 1;
  return [
    element("h3", G.xName[x]),
    paragraph(`An x-node with ${sizes.filter(Boolean).join(" and ")}.`),
    G.xParts[x] ? paragraph(`It holds ${listed(range(G.xParts[x].length), G.xParts[x])}.`, "note") : [],
    FIXED.has(x) ? paragraph("Its state is known.") : [],
    paragraph(`Clique ${T.id[T.owner[x]]} eliminates it.`),
    others ? paragraph(`It is in the separator of ${plural(others, "clique")} here.`) : [],
    touching.length ? paragraph(`Its o-nodes here: ${listed(touching, G.oName)}.`, "note") : [],
    DATA.beliefs ? beliefBlock(DATA.beliefs[x]) : [],
  ];
}

const DENSE = "It is a dense row, which no clique holds. So it is in no message, but it is in every belief.";

function oDetails(o) {
  const kind = ["An o-node", "An exact o-node", "An o-node with no reading,"][G.oKind[o]];
  const home = T.home[o] < 0 ? "No clique shown holds it." : `Clique ${T.id[T.home[o]]} takes it in.`;
  return [
    element("h3", G.oName[o]),
    paragraph(`${kind} on ${plural(G.oDegree[o], "x-node")}: ${listed(G.oScope[o], G.xName)}.`),
    paragraph(G.oReading[o]),
    paragraph(T.dense.includes(o) ? DENSE : home),
  ];
}

const GUIDE = [
  "A cross is an x-node: an unknown, boxed if discrete and solid if its state is known. A ring is an o-node: a relation, filled if exact and dotted if its reading is missing.",
  "A disc is a clique, larger if it costs more. It has the colour of the x-nodes that it eliminates. After the bar in its label comes the separator, which it shares with its parent.",
  "Point at a clique to light its nodes, with its separator dashed. Point at a node to light its cliques. Click to keep the choice.",
  "Scroll, or press + and −, to zoom. Drag to pan. The arrow keys step, the space bar plays, and / searches.",
];

function showDetails() {
  const one = subject();
  const parts = one
    ? { clique: cliqueDetails, x: xDetails, o: oDetails }[one.kind](one.index)
    : [element("h3", "How to read this"), GUIDE.map((text) => paragraph(text, "note"))];
  byId("details").replaceChildren(...parts.flat());
}

function caption() {
  const { phase, clique: c } = moment();
  if (phase === OVERVIEW) return "Press Play to watch the elimination, the pass up and the pass down.";
  const [name, [frontal, separator]] = [`clique ${T.id[c]}`, T.text[c].map(oneLine)];
  if (phase === ELIMINATION) {
    const fill = T.fill ? `, and adds ${plural(T.fill[c].length, "fill edge")}` : "";
    return `Elimination: ${name} removes ${frontal}${fill}.`;
  }
  if (!separator) {
    return phase === UP
      ? `Pass up: ${name} is a root, and has now heard from its whole tree.`
      : `Pass down: ${name} is a root, so it already has its belief.`;
  }
  const above = `clique ${T.id[T.parent[c]]}`;
  return phase === UP
    ? `Pass up: ${name} tells ${above} what its subtree says about ${separator}.`
    : `Pass down: ${name} hears from ${above} about ${separator}, and has its belief.`;
}
