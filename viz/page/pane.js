// A drawing area that zooms and pans. Marks and words keep their size on the screen.

const byId = (id) => document.getElementById(id);
const LINE = 13;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "11px system-ui, sans-serif";

const fixed = (points) => points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L");
const line = (points) => `M${fixed(points)}`;
const polygon = (points) => `M${fixed(points)}Z`;
const circle = ([x, y], r) =>
  `${line([[x - r, y]])}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const cross = ([x, y], r) =>
  line([[x - r, y - r], [x + r, y + r]]) + line([[x - r, y + r], [x + r, y - r]]);
const square = ([x, y], r) =>
  polygon([[x - r, y - r], [x + r, y - r], [x + r, y + r], [x - r, y + r]]);

/** A triangle that points along from -> to, and stops `gap` short of `to`. */
function arrowhead(from, to, gap, size) {
  const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
  const [u, v] = [(to[0] - from[0]) / length, (to[1] - from[1]) / length];
  const at = (back, side) => [to[0] - back * u - side * v, to[1] - back * v + side * u];
  return polygon([at(gap, 0), at(gap + size, 0.42 * size), at(gap + size, -0.42 * size)]);
}

class Pane {
  /** `paint` draws the pane; `point` and `choose` are told of the target under the pointer. */
  constructor(svg, { paint, point, choose }) {
    Object.assign(this, { svg, paint, targets: [], zoom: 1, shift: [0, 0] });
    let drag = null;
    svg.addEventListener("pointerdown", (event) => {
      drag = { from: this.place(event), shift: this.shift, moved: false };
      svg.setPointerCapture(event.pointerId);
    });
    svg.addEventListener("pointermove", (event) => {
      const at = this.place(event);
      if (!drag) {
        const target = this.nearest(at);
        svg.classList.toggle("pointing", Boolean(target));
        return point(target);
      }
      drag.moved ||= Math.hypot(at[0] - drag.from[0], at[1] - drag.from[1]) > 4;
      if (!drag.moved) return;
      this.shift = at.map((value, axis) => drag.shift[axis] + value - drag.from[axis]);
      this.draw();
    });
    svg.addEventListener("pointerup", (event) => {
      if (drag && !drag.moved) choose(this.nearest(this.place(event)));
      drag = null;
    });
    svg.addEventListener("pointercancel", () => (drag = null));
    svg.addEventListener("pointerleave", () => point(null));
    const wheel = (event) => {
      event.preventDefault();
      this.magnify(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.002)), this.place(event));
    };
    svg.addEventListener("wheel", wheel, { passive: false });
    new ResizeObserver(() => this.draw()).observe(svg);
  }

  /** Where the pointer is, from the middle of the pane. */
  place(event) {
    const box = this.svg.getBoundingClientRect();
    return [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
  }

  magnify(factor, about = [0, 0]) {
    const ratio = Math.min(Math.max(this.zoom * factor, 0.5), 1e5) / this.zoom;
    this.zoom *= ratio;
    this.shift = about.map((value, axis) => value + (this.shift[axis] - value) * ratio);
    this.draw();
  }

  /** At zoom 1 the points fill the pane, at no more than `most` pixels to a unit.
   * They leave `spare` pixels of its width for the names at the sides. */
  hold(points, most, equal, spare = 130) {
    const ends = (axis, pick) => points.reduce((a, p) => pick(a, p[axis]), points[0]?.[axis] ?? 0);
    const [low, high] = [Math.min, Math.max].map((pick) => [ends(0, pick), ends(1, pick)]);
    this.middle = low.map((value, axis) => (value + high[axis]) / 2);
    this.extent = low.map((value, axis) => high[axis] - value);
    Object.assign(this, { most, equal, spare });
  }

  fit() {
    Object.assign(this, { zoom: 1, shift: [0, 0] });
    this.draw();
  }

  /** Move the point to the middle, near enough for names to show, unless it is in plain view. */
  show(point) {
    const closer = Math.max(45 / Math.min(...this.scale), 1);
    if (closer === 1 && this.inView(this.at(point), -20)) return;
    this.zoom *= closer;
    this.shift = point.map((value, axis) => (this.middle[axis] - value) * this.scale[axis] * closer);
  }

  at(point) {
    return point.map((v, axis) => (v - this.middle[axis]) * this.scale[axis] + this.shift[axis]);
  }

  inView([x, y], margin = 30) {
    return Math.abs(x) < this.size[0] / 2 + margin && Math.abs(y) < this.size[1] / 2 + margin;
  }

  nearest([x, y]) {
    let [best, least] = [null, 8];
    for (const target of this.targets) {
      const gap = Math.hypot(target.at[0] - x, target.at[1] - y) - target.radius;
      if (gap < least) [best, least] = [target, gap];
    }
    return best;
  }

  draw() {
    const { width, height } = this.svg.getBoundingClientRect();
    if (!this.extent || !width || !height) return;
    this.size = [width, height];
    const fits = this.size.map((room, axis) =>
      Math.min(Math.max(room - [this.spare, 84][axis], 20) / (this.extent[axis] || 1e-9), this.most[axis]));
    this.scale = fits.map((value) => this.zoom * (this.equal ? Math.min(...fits) : value));
    this.svg.setAttribute("viewBox", `${-width / 2} ${-height / 2} ${width} ${height}`);
    this.svg.replaceChildren();
    Object.assign(this, { layers: new Map(), targets: [], taken: new Map() });
    const labels = this.paint(this);
    for (const [style, { pieces, weight }] of this.layers) {
      this.add("path", { class: style, d: pieces.join(""), "stroke-width": weight });
    }
    for (const { at, radius, kind } of this.targets) {
      this.take([...at, 0.8 * radius, 0.8 * radius, kind === "o" ? null : at]);
    }
    labels.slice(0, 900).forEach((label) => this.label(label));
  }

  /** Add to the one path of that style. Styles are stacked in the order of their first use. */
  mark(style, piece, weight = 1) {
    if (!this.layers.has(style)) this.layers.set(style, { pieces: [], weight });
    this.layers.get(style).pieces.push(piece);
  }

  add(tag, attributes) {
    const made = document.createElementNS(this.svg.namespaceURI, tag);
    for (const name in attributes) made.setAttribute(name, attributes[name]);
    return this.svg.appendChild(made);
  }

  /** The squares of a coarse grid that a box [x, y, half width, half height] meets. */
  *cells([x, y, w, h]) {
    for (let i = Math.floor((x - w) / 40); i <= (x + w) / 40; i++) {
      for (let j = Math.floor((y - h) / 40); j <= (y + h) / 40; j++) yield `${i} ${j}`;
    }
  }

  take(box) {
    for (const cell of this.cells(box)) {
      this.taken.get(cell)?.push(box) ?? this.taken.set(cell, [box]);
    }
  }

  free(box) {
    const [x, y, w, h] = box;
    const meets = ([a, b, c, d]) => Math.abs(a - x) < w + c && Math.abs(b - y) < h + d;
    const inside = Math.abs(x) + w < this.size[0] / 2 && Math.abs(y) + h < this.size[1] / 2;
    return inside && ![...this.cells(box)].some((cell) => this.taken.get(cell)?.some(meets));
  }

  /** Whether a box is as near to another mark as to its own, and so could be taken for that one's. */
  doubtful([x, y, w, h], own) {
    const gap = ([a, b]) =>
      Math.hypot(Math.max(Math.abs(a - x) - w, 0), Math.max(Math.abs(b - y) - h, 0));
    const reach = gap(own) + 3;
    const rival = ([, , , , mark]) => mark && mark !== own && gap(mark) < reach;
    const cells = [...this.cells([x, y, w + reach, h + reach])];
    return cells.some((cell) => this.taken.get(cell)?.some(rival));
  }

  /** Rows of text or bars on the first free side of a mark. With no room, only the first row.
   * A `plain` label needs no check that it is nearest to its own mark. */
  label({ at, radius, rows, sides, plain }) {
    const widths = rows.map((row) =>
      row.weights ? 7 * row.weights.length : ruler.measureText(row.text).width * (row.style === "small" ? 9 / 11 : 1));
    for (const count of new Set([rows.length, 1])) {
      const [w, h] = [Math.max(...widths.slice(0, count)) / 2 + 2, (LINE * count) / 2];
      const boxes = sides.map(([u, v]) => {
        const gap = (u && v ? 0.8 : 1) * radius + 1;
        const [x, edge] = [at[0] + u * (w + gap), this.size[0] / 2 - w - 1];
        // Above or below a mark in view, a name slides in from the pane's edge.
        return [v && this.inView(at, 0) ? Math.min(Math.max(x, -edge), edge) : x, at[1] + v * (h + gap), w, h];
      });
      const box = boxes.find((spot) => this.free(spot) && (plain || !this.doubtful(spot, at)));
      if (!box) continue;
      this.take(box);
      rows.slice(0, count).forEach((row, i) => this.row(row, box[0], box[1] - h + LINE * (i + 1)));
      return;
    }
  }

  row({ text, weights, style = "" }, x, foot) {
    if (!weights) {
      this.add("text", { x, y: foot - 3, class: style }).textContent = text;
      return;
    }
    const [left, y, top] = [x - 3.5 * weights.length, foot - 1, Math.max(...weights)];
    const bars = weights.map((weight, i) => `M${left + 7 * i} ${y}h6v${(-11 * weight) / top}h-6Z`);
    this.add("path", { class: `bar ${style}`, d: bars.join("") });
    this.add("path", { class: `axis ${style}`, d: `M${left} ${y}h${7 * weights.length - 1}` });
  }
}
