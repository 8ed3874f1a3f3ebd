// The picture of the xo-graph.

const O_STYLES = ["o", "o exact", "o missing"];
const [ARROWS, FIXED] = [new Set(G.arrows), new Set(DATA.fixed)];
const ARCS = G.oScope.flatMap((scope, o) => scope.map((x) => ({ x, o })));
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const BELOW = [[0, 1], [-0.3, 1], [0.3, 1], [1, 0], [-1, 0], [1, 1], [-1, 1]];
const X_SIDES = G.form === "layers" ? [...BELOW, [-0.6, 1], [0.6, 1], [1, -1], [-1, -1]] : SIDES;
const shortened = (text) => (text.length > 40 ? `${text.slice(0, 39)}…` : text);

/** An edge that bows, so that it does not seem to end at the nodes that it passes. */
function bowed([a, b], [c, d], unit) {
  const length = Math.hypot(c - a, d - b) || 1;
  const bow = length < 1.6 * unit ? 0 : Math.min(0.2, (1.2 * unit) / length);
  return `M${a} ${b}Q${(a + c) / 2 + bow * (d - b)} ${(b + d) / 2 - bow * (c - a)} ${c} ${d}`;
}

function paintGraph(pane) {
  const [now, lit, unit] = [moment(), lighting(), pane.scale[0]];
  const [xAt, oAt] = [G.xAt, G.oAt].map((points) => points.map((point) => pane.at(point)));
  const r = Math.min(Math.max((G.form === "layers" ? 0.3 : 0.11) * unit, 1), 4.5);
  const [dots, weight] = [unit < (G.everyX ? 4 : 10), Math.min(Math.max(r / 3.5, 0.4), 1.3)];
  const gone = (c) => (now.phase === ELIMINATION && c >= 0 && c < now.clique ? " gone" : "");
  const xs = range(xAt.length).filter((x) => pane.inView(xAt[x]));
  const os = dots ? [] : range(oAt.length).filter((o) => pane.inView(oAt[o]));
  const litO = new Set(lit.o);
  const halo = dots ? 1.7 : Math.max(Math.min((G.form === "grid" ? 0.48 : 0.24) * unit, 13), 1.7 * r);

  for (const plate of G.plates) pane.mark("plate", polygon(plate.map((p) => pane.at(p))));
  for (const x of xs) {
    const colour = colourOf(T.owner[x], now);
    // In a crowded grid, the separators near the root stand out.
    const crowded = G.form === "grid" && unit < 20 && T.count > 100;
    const strength = crowded && T.depth[T.owner[x]] > 3 ? "deep" : crowded || dots ? "full" : "";
    if (dots || colour !== "idle") pane.mark(`halo ${colour} ${strength}`, circle(xAt[x], halo));
  }
  ARCS.forEach(({ x, o }, arc) => {
    const path = G.routes[arc]?.map((point) => pane.at(point)) ?? [xAt[x], oAt[o]];
    if (litO.has(o)) pane.mark("lit arcs", line(path), 2 * weight);
    else pane.mark(`arc${gone(T.home[o])}`, line(path), weight);
    if (ARROWS.has(arc)) pane.mark(`head${gone(T.home[o])}`, arrowhead(oAt[o], xAt[x], r, 1.3 * r));
  });
  if (now.phase === ELIMINATION && T.fill) {
    T.fill.slice(0, now.clique + 1).forEach((pairs, c) => {
      const [style, width] = c < now.clique ? ["fill old", 1] : ["fill", pairs.length > 60 ? 0.5 : 2];
      for (const [a, b] of pairs) {
        if (gone(T.owner[a]) || gone(T.owner[b])) continue;
        pane.mark(style, bowed(xAt[a], xAt[b], unit), width * weight);
      }
    });
  }
  for (const o of os) {
    pane.mark(O_STYLES[G.oKind[o]] + gone(T.home[o]), circle(oAt[o], 0.85 * r), weight);
    pane.targets.push({ kind: "o", index: o, at: oAt[o], radius: r });
  }
  for (const x of xs) {
    const shape = G.xDiscrete[x] ? square(xAt[x], r) + cross(xAt[x], r / 2) : cross(xAt[x], 0.8 * r);
    if (FIXED.has(x)) pane.mark("head", square(xAt[x], r));
    if (!dots) pane.mark(`x${gone(T.owner[x])}`, shape, 1.2 * weight);
    pane.targets.push({ kind: "x", index: x, at: xAt[x], radius: 1.2 * r });
  }
  const count = lit.x.length + lit.sharedX.length;
  const ring = Math.max(halo, count > 20 ? 2.5 : count > 1 ? 5 : 8);
  const thick = Math.min(ring / 3, 2);
  for (const x of lit.sharedX) pane.mark("lit shared xs", circle(xAt[x], ring), thick);
  for (const x of lit.x) pane.mark("lit solid xs", circle(xAt[x], ring), thick);
  for (const o of lit.o) pane.mark("lit solid os", circle(oAt[o], 1.2 * r), thick);

  const xLabel = (x) => {
    const known = now.phase === DOWN && T.owner[x] >= now.clique && DATA.beliefs?.[x];
    const belief = known && known.length <= 3 ? known.map((row) => ({ ...row, style: "down" })) : [];
    const small = G.form === "layers" && unit < 75; // so that long names fit side by side
    const rows = [{ text: shortened(G.xName[x]), style: small ? "small" : "" }, ...belief];
    const radius = Math.max((G.form === "layers" ? 0.7 : 0.95) * halo, 1.3 * r);
    return { at: xAt[x], radius, rows, sides: X_SIDES };
  };
  const oLabel = (o) => {
    const rows = [{ text: shortened(G.oName[o]), style: "faint" }];
    const hanging = G.oScope[o].every((x) => xAt[x][1] < oAt[o][1]);
    return { at: oAt[o], radius: r + 1, rows, sides: hanging ? BELOW : SIDES };
  };
  const litX = [...lit.x, ...lit.sharedX];
  const named = new Set([...(litX.length <= 12 ? litX : []), ...(unit > (G.form === "pyramid" ? 70 : 36) ? xs : [])]);
  const oNamed = unit > 95 && !G.arrows.length ? os : [];
  return [...[...named].filter((x) => pane.inView(xAt[x])).map(xLabel), ...oNamed.map(oLabel)];
}
