// The live view of a tiling; explorer.py describes the data. x is log10 β and y is log10 α/α₀.
(() => {
  const KINDS = { f8: Float64Array, f4: Float32Array, i4: Int32Array };
  const RED = "#D55E00", BLACK = "#000000";
  const POSITIVE = "#0072B2", NEGATIVE = "#F0C040";
  // The leading paths each have a colour, and the others are grey. Blue and yellow stand for signs.
  const LINES = ["#009E73", "#CC79A7", "#D55E00", "#8E6BBF", "#8C564B", "#7A9A01", "#E7298A", "#44AA99"];
  const GREY = "#999999";
  const PAD = { left: 54, right: 10, top: 8, bottom: 36 };
  const TEMPLATE = `<style>
      :host { display: block; font: 13px/1.5 system-ui, sans-serif; }
      .row { display: flex; flex-wrap: wrap; gap: 4px 14px; align-items: center; }
      canvas { height: 340px; min-width: 0; width: 0; } #map { flex: 3 1 340px; touch-action: pan-y; }
      #path { flex: 2 1 230px; } select { max-width: 14em; } #help { opacity: 0.75; }
      #info { flex: 1 0 100%; height: 8em; overflow: auto; overflow-wrap: anywhere; white-space: pre-line; }
      button { min-width: 2.4em; } #plots { container-type: inline-size; }
      /* Where the path wraps below the map, the text of a tapped tile comes before it. */
      @container (width < 584px) { #path { order: 1; } canvas { height: 280px; } #info { height: auto; min-height: 8em; } }
      #touch { display: none; } @media (pointer: coarse) { #touch { display: inline; } #mouse { display: none; } }
    </style>
    <div class="row">
      <label>β <input id="beta" type="range" min="0" max="1" step="0.002"></label>
      <label>Shade <select id="column"><option value="">no column</option></select></label>
      <span><button id="in" aria-label="Zoom in">+</button> <button id="out" aria-label="Zoom out">−</button></span>
      <button id="reset">Reset view</button><span id="key" class="row"></span>
    </div>
    <div id="plots" class="row">
      <canvas id="map" tabindex="0" role="application" aria-label="Tiling" aria-describedby="help"></canvas>
      <canvas id="path" role="img" aria-label="Coefficient path"></canvas>
      <div id="info" role="status"></div>
    </div>
    <div id="help"><span id="touch">Tap a tile. Drag the dashed line sideways to move β. Pinch to zoom, and then
      drag to pan.</span><span id="mouse">Hover or click a tile. Drag the dashed line to move β, drag elsewhere to pan, and pinch
      or scroll with Ctrl to zoom. Keys: ← → move β, ↑ ↓ walk the path, + − zoom, Shift and arrows pan, 0 resets.</span></div>`;

  const unpack = (_, value) => !value?.bytes ? value :
    new KINDS[value.kind](Uint8Array.from(atob(value.bytes), (c) => c.charCodeAt(0)).buffer);
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const show = (value, digits = 4) => {
    const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
    return value === Infinity ? "∞" : size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : `${rounded}`;
  };

  const placeOf = (entry) => Math.abs(entry) - 1;

  // Return the product at β of two entries' columns, or with `second` 0, of a column and y.
  function productsOfColumns(data, beta) {
    const rank = data.datum.length, weights = data.eigenvalues.map((value) => beta / (beta + value));
    const column = (entry) => data.columns.subarray(placeOf(entry) * rank, (placeOf(entry) + 1) * rank);
    return (first, second) => {
      const a = column(first), b = second ? column(second) : data.datum;
      let sum = 0;
      for (let k = 0; k < rank; k++) sum += a[k] * weights[k] * b[k];
      return sum;
    };
  }

  // The same for a picture, whose products come at the nodes of panels in log β.
  function interpolatedProducts(data, beta) {
    const across = (data.panels * (Math.log10(beta) - data.view[0])) / (data.view[1] - data.view[0]);
    const panel = clamp(Math.floor(across), 0, data.panels - 1), x = 2 * (across - panel) - 1;
    const lagrange = data.nodes.map((node) =>
      data.nodes.reduce((weight, other) => (other === node ? weight : (weight * (x - other)) / (node - other)), 1));
    const n = data.names.length, start = panel * data.nodes.length;
    return (first, second) => lagrange.reduce(
      (sum, weight, k) => sum + weight * data.products[((start + k) * n + placeOf(first)) * (n + 1) + Math.abs(second)], 0);
  }

  // Return the tiles at β from the root down, each with its entries, its knots and u = x − α·d.
  function pathAt(data, beta) {
    const known = new Map(), compute = (data.products ? interpolatedProducts : productsOfColumns)(data, beta);
    const product = (first, second) => {
      const key = Math.abs(first) * (data.names.length + 1) + Math.abs(second);
      if (!known.has(key)) known.set(key, compute(first, second));
      return known.get(key);
    };
    let entries = [];
    const factor = []; // the rows of the Cholesky factor of the entries' Gram matrix
    const forward = (side) => {
      for (let i = 0; i < side.length; i++) {
        for (let k = 0; k < i; k++) side[i] -= factor[i][k] * side[k];
        side[i] /= factor[i][i];
      }
      return side;
    };
    const solve = (side) => {
      forward(side);
      for (let i = side.length - 1; i >= 0; i--) {
        side[i] /= factor[i][i];
        for (let k = 0; k < i; k++) side[k] -= factor[i][k] * side[i];
      }
      return side;
    };

    const steps = [{ tile: 0, entries, changes: [], x: [], d: [], top: Infinity }];
    for (let step = steps[0]; steps.length <= data.sizes.length; step = steps.at(-1)) {
      let edge = data.firstEdge[step.tile + 1] - 1;
      while (edge >= data.firstEdge[step.tile] && data.edgeSpans[2 * edge] > beta) edge--;
      if (edge < data.firstEdge[step.tile] || data.edgeSpans[2 * edge + 1] < beta) break;
      const changes = data.changes[edge], added = changes.filter((entry) => !entries.includes(entry));
      const firstLost = entries.findIndex((entry) => changes.includes(entry));
      if (firstLost >= 0) factor.length = firstLost;
      entries = [...entries.filter((entry) => !changes.includes(entry)), ...added];
      for (const entry of entries.slice(factor.length)) {
        const row = forward(entries.slice(0, factor.length).map((other) => product(entry, other)));
        const whole = product(entry, entry), rest = row.reduce((sum, value) => sum - value ** 2, whole);
        factor.push([...row, Math.sqrt(Math.max(rest, 1e-16 * whole))]);
      }
      const x = solve(entries.map((entry) => product(entry, 0)));
      const d = solve(entries.map((entry) => Math.sign(entry) / data.norms[placeOf(entry)]));
      const next = { tile: data.children[edge], entries, changes, x, d };
      // On the edge, an entry that only one of the two tiles has is zero.
      const owner = added.length ? next : step, own = owner.entries.indexOf(added[0] ?? changes[0]);
      next.top = step.bottom = clamp(owner.x[own] / owner.d[own] || 0, 0, step.top);
      steps.push(next);
    }
    // The last tile ends where its polygon does.
    const last = steps.at(-1), at = Math.fround(Math.log10(beta)), corners = polygon(data, last.tile);
    const heights = corners.flatMap(([x, y], k) => {
      const [u, v] = corners.at(k - 1);
      return (x - at) * (u - at) <= 0 && x !== u ? [y + ((v - y) * (at - x)) / (u - x)] : [];
    });
    const first = steps[0].bottom || 1, floor = Math.min(...heights, 0);
    last.bottom = floor < -25 ? 0 : Math.min(first * 10 ** floor, last.top);
    return { beta, steps, first };
  }

  function polygon(data, tile) {
    const corners = [];
    for (let k = data.firstCorner[tile]; k < data.firstCorner[tile + 1]; k++) {
      corners.push([data.corners[2 * k], data.corners[2 * k + 1]]);
    }
    return corners;
  }

  function shapeOf(data, tiles) {
    const shape = new Path2D();
    for (const tile of tiles) {
      const corners = polygon(data, tile);
      // Closed by hand, as closePath slows down with the length of the path.
      [...corners, ...corners.slice(0, 1)].forEach(([x, y], k) => (k ? shape.lineTo(x, y) : shape.moveTo(x, y)));
    }
    return shape;
  }

  // Return the sign of one column in every tile, carried down the edges.
  function signsOf(data, column) {
    const signs = new Map([[0, 0]]);
    for (const [tile, sign] of signs) {
      for (let edge = data.firstEdge[tile]; edge < data.firstEdge[tile + 1]; edge++) {
        const change = data.changes[edge].findLast((entry) => Math.abs(entry) === column + 1);
        signs.set(data.children[edge], !change ? sign : Math.sign(change) === sign ? 0 : Math.sign(change));
      }
    }
    return signs;
  }

  // Return the maps between a canvas's pixels and the units of a view.
  function scaleOf(canvas, [x0, x1, y0, y1]) {
    const width = canvas.clientWidth - PAD.left - PAD.right, height = canvas.clientHeight - PAD.top - PAD.bottom;
    const a = width / (x1 - x0), d = -height / (y1 - y0), e = PAD.left - a * x0, f = PAD.top - d * y1;
    const pixel = (x, y) => [a * x + e, d * y + f], unit = (x, y) => [(x - e) / a, (y - f) / d];
    return { width, height, pixel, unit, matrix: new DOMMatrix([a, 0, 0, d, e, f]) };
  }

  // Clear a canvas, draw its axes, and return a pen that is confined to them.
  function axes(canvas, view, titles, logarithmic, ink) {
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const pen = canvas.getContext("2d"), { width, height, pixel } = scaleOf(canvas, view);
    const ticks = (from, to) => {
      const rough = Math.abs(to - from) / 5, power = 10 ** Math.floor(Math.log10(rough));
      const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), found = [];
      const digits = Math.max(2, 1 - Math.floor(Math.log10(step)));
      for (let k = Math.ceil(Math.min(from, to) / step); k * step <= Math.max(from, to); k++) {
        const text = logarithmic ? show(10 ** (k * step), digits) : show(k * step);
        found.push([logarithmic ? Math.log10(Number(text)) : k * step, text]);
      }
      return found;
    };
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { fillStyle: ink, strokeStyle: ink, font: "11px sans-serif", textAlign: "center" });
    for (const [x, text] of ticks(view[0], view[1])) pen.fillText(text, pixel(x, 0)[0], PAD.top + height + 14);
    pen.fillText(titles[0], PAD.left + width / 2, PAD.top + height + 31);
    pen.rotate(-Math.PI / 2);
    pen.fillText(titles[1], -PAD.top - height / 2, 10);
    pen.rotate(Math.PI / 2);
    pen.textAlign = "right";
    for (const [y, text] of ticks(view[2], view[3])) pen.fillText(text, PAD.left - 4, pixel(0, y)[1] + 4);
    pen.rect(PAD.left, PAD.top, width, height);
    pen.stroke();
    pen.clip();
    return pen;
  }

  function start(host) {
    const data = JSON.parse(host.querySelector("script").textContent, unpack);
    const root = host.attachShadow({ mode: "open" });
    root.innerHTML = TEMPLATE;
    // JupyterLab would take the arrow keys. It looks at this attribute for each key, after this
    // listener has run, and so keeps its own shortcuts, such as Shift+Enter and Ctrl+S.
    window.addEventListener("keydown", (event) => {
      const isOurs = !event.ctrlKey && !event.metaKey && !event.altKey && !["Enter", "Escape"].includes(event.key);
      host.toggleAttribute("data-lm-suppress-shortcuts", isOurs);
    }, true);
    const part = (id) => root.getElementById(id), map = part("map"), backdrop = document.createElement("canvas");
    const name = (place) => data.names[place] + (data.probabilities ? ` (${data.probabilities[place].toFixed(2)})` : "");
    const signed = (entry) => (entry > 0 ? "+" : "−") + name(Math.abs(entry) - 1);
    const tiles = [...data.sizes.keys()];
    const bySize = data.colours.map((colour, size) => [colour, shapeOf(data, tiles.filter((tile) => data.sizes[tile] === size))]);
    // A single mark is red, as in the still pictures. Beside a highlight, the choice is a black outline.
    const colourOf = (kind) => (kind === "chosen" && data.marks.highlighted ? BLACK : RED);
    const marked = Object.entries(data.marks).map(([kind, [, found]]) => [colourOf(kind), shapeOf(data, found)]).reverse();
    const colours = new Map();
    let view = [...data.view], layers = bySize, path = pathAt(data, data.beta);
    let pinned = null, hovered = null, drag = null, stale = true, waiting = false; // points are [x, y]

    const betaAt = (x) => clamp(10 ** x, ...data.range);
    const key = (colour, text) => {
      const item = part("key").appendChild(document.createElement("span"));
      item.append(Object.assign(document.createElement("span"), colour === BLACK ? { textContent: "□ " } : { textContent: "■ ", style: `color: ${colour}` }), text);
      return item;
    };
    for (const [kind, [text]] of Object.entries(data.marks)) key(colourOf(kind), `${kind} ${text}`);
    const signKeys = [key(POSITIVE, "positive"), key(NEGATIVE, "negative")];
    data.names.forEach((_, place) => part("column").add(new Option(name(place), place)));

    function describe(point) {
      if (!point) return { text: `${data.sizes.length} tiles, darker for larger supports.` };
      const found = betaAt(point[0]) === path.beta ? path : pathAt(data, betaAt(point[0]));
      const alpha = found.first * 10 ** point[1], where = `β = ${show(found.beta, 6)}, α = ${show(alpha, 6)}`;
      const index = found.steps.findIndex((step) => alpha >= step.bottom), step = found.steps[index];
      if (!step) return { text: `${where}\nBelow what was computed.` };
      const list = (entries) => [...entries].sort((a, b) => Math.abs(a) - Math.abs(b)).map(signed).join(", ");
      const moved = (verb, inside) => {
        const entries = step.changes.filter((entry) => step.entries.includes(entry) === inside);
        return entries.length ? [`${list(entries)} ${verb}`] : [];
      };
      const lines = [
        where,
        `Tile ${step.tile}, for β from ${show(data.spans[2 * step.tile])} to ${show(data.spans[2 * step.tile + 1])}`,
        index ? `From its parent, tile ${found.steps[index - 1].tile}: ${[...moved("entered", true), ...moved("left", false)].join("; ")}` : "The root",
        `Support of ${step.entries.length}${data.probabilities ? ", with probabilities" : ""}: ${list(step.entries) || "empty"}`,
      ];
      return { text: lines.join("\n"), tile: step.tile, alpha: found === path ? alpha : null, index };
    }

    function drawMap(ink, tile) {
      const pen = axes(map, view, ["β", "α / α₀(β)"], true, ink), { matrix, pixel } = scaleOf(map, view);
      const paint = (target, shape, fill, stroke, lineWidth) => {
        const placed = new Path2D();
        placed.addPath(shape, matrix);
        Object.assign(target, { fillStyle: fill, strokeStyle: stroke, lineWidth, lineJoin: "bevel" });
        if (fill) target.fill(placed);
        target.stroke(placed);
      };
      if (stale) {
        Object.assign(backdrop, { width: map.width, height: map.height });
        const back = backdrop.getContext("2d"), zoom = (data.view[1] - data.view[0]) / (view[1] - view[0]);
        back.scale(devicePixelRatio, devicePixelRatio);
        for (const [colour, shape] of layers) paint(back, shape, colour, "#333", clamp((8 * zoom) / Math.sqrt(tiles.length), 0.06, 0.6));
        for (const [colour, shape] of marked) paint(back, shape, colour === RED && colour, colour, 2);
        stale = false;
      }
      pen.drawImage(backdrop, 0, 0, map.clientWidth, map.clientHeight);
      if (tile !== undefined) for (const [colour, width] of [["#fff", 4], ["#000", 2]]) paint(pen, shapeOf(data, [tile]), null, colour, width);
      const [x] = pixel(Math.log10(path.beta), 0);
      for (const [strokeStyle, dashes] of [["#fff", []], ["#000", [5, 4]]]) {
        Object.assign(pen, { strokeStyle, lineWidth: 1.5 }).setLineDash(dashes);
        pen.stroke(new Path2D(`M ${x} 0 V ${map.clientHeight}`));
      }
    }

    function drawPath(ink, alpha) {
      const lines = new Map(), chosen = Number(part("column").value || -1);
      for (const { entries, x, d, top, bottom } of path.steps) {
        entries.forEach((entry, k) => {
          const place = Math.abs(entry) - 1, unit = data.scales[place] / data.norms[place];
          if (!lines.has(place)) lines.set(place, []);
          lines.get(place).push(...[top, bottom].map((knot) => [knot, (x[k] - knot * d[k]) * unit]));
        });
      }
      let [low, high] = [0, 0];
      for (const points of lines.values()) for (const [, u] of points) [low, high] = [Math.min(low, u), Math.max(high, u)];
      const margin = (high - low || 1) / 15, end = Math.min(path.steps.at(-1).bottom, 0.99 * path.first);
      const box = [path.first * 1.02, end, low - margin, high + margin], { pixel } = scaleOf(part("path"), box);
      const pen = axes(part("path"), box, [`α, falling, at β = ${show(path.beta)}`, "coefficient"], false, ink);
      // The selected columns lead. The others follow by their part in the fit, which has no units.
      const weight = (place) => Math.abs((lines.get(place).at(-1)[1] * data.norms[place]) / data.scales[place]);
      const isSelected = (place) => data.selected.includes(place);
      const largest = [...lines.keys()].sort((a, b) => isSelected(b) - isSelected(a) || weight(b) - weight(a));
      // A column keeps its colour while β moves, for as long as it stays among the largest.
      const leading = largest.slice(0, LINES.length);
      for (const place of colours.keys()) if (!leading.includes(place)) colours.delete(place);
      for (const place of leading) colours.set(place, colours.get(place) ?? LINES.find((free) => ![...colours.values()].includes(free)));
      const labelled = [], bottomEdge = part("path").clientHeight - PAD.bottom;
      for (const place of [chosen, ...largest].filter((other) => lines.has(other))) {
        const points = lines.get(place).map((point) => pixel(...point)), [x, y] = points.at(-1);
        const colour = colours.get(place) ?? GREY;
        Object.assign(pen, { strokeStyle: colour, fillStyle: ink, lineWidth: place === chosen ? 3.5 : 1.2 });
        pen.stroke(new Path2D(`M ${points.join(" L ")}`));
        // The label of a selected column moves aside if its place is taken.
        const shifts = isSelected(place) ? [0, -13, 13, -26, 26, -39, 39, -52, 52] : [0];
        const isFree = (at) => labelled.every((other) => Math.abs(other - at) > 12);
        const height = shifts.map((shift) => y + shift).find((at) => isFree(at) && (at === y || (at > 22 && at < bottomEdge)));
        if (height !== undefined && (labelled.length < LINES.length || isSelected(place))) {
          labelled.push(height);
          if (height !== y) pen.fillStyle = colour;
          pen.fillText(data.names[place].slice(0, 18), x - 3, height - 3);
        }
      }
      Object.assign(pen, { strokeStyle: ink, lineWidth: 1 }).setLineDash([2, 3]);
      if (alpha) pen.stroke(new Path2D(`M ${pixel(alpha, 0)[0]} 0 V ${map.clientHeight}`));
    }

    // Events only change the state; it is drawn once for each frame.
    function update(moved = false) {
      stale ||= moved;
      if (waiting) return;
      waiting = true;
      requestAnimationFrame(() => {
        waiting = false;
        if (!map.clientWidth) return;
        const ink = getComputedStyle(host).color, { text, tile, alpha } = describe(hovered ?? pinned);
        part("info").textContent = text;
        part("beta").value = (Math.log10(path.beta) - data.view[0]) / (data.view[1] - data.view[0]);
        part("beta").setAttribute("aria-valuetext", show(path.beta));
        for (const item of signKeys) item.hidden = layers === bySize;
        drawMap(ink, tile);
        drawPath(ink, alpha);
      });
    }
    const moveBeta = (x) => {
      path = pathAt(data, betaAt(x));
      pinned &&= [x, pinned[1]];
      update();
    };
    const setView = (next) => {
      // Zooming out ends at the whole map, which cannot be panned.
      if (next[1] - next[0] > 0.999 * (data.view[1] - data.view[0])) view = [...data.view];
      else if (next[1] - next[0] > 1e-5) {
        // The view stops at the edges of the map.
        const back = [0, 2].map((k) => clamp(next[k], data.view[k], data.view[k + 1] - (next[k + 1] - next[k])) - next[k]);
        view = next.map((end, k) => end + back[k >> 1]);
      }
      // A finger scrolls the page past the whole map, and pans a zoomed one.
      map.style.touchAction = isWhole() ? "" : "none";
      update(true);
    };
    const zoom = (factor, centre) => setView(view.map((end, k) => centre[k >> 1] + (end - centre[k >> 1]) * factor));
    const pan = (shift) => setView(view.map((end, k) => end + shift[k >> 1]));
    // With nothing selected, that is the middle of what is both computed and in view on the line.
    const focus = () => {
      const lowest = clamp(Math.log10(path.steps.at(-1).bottom / path.first), view[2], view[3]);
      return [Math.log10(path.beta), pinned?.[1] ?? (lowest + clamp(0, view[2], view[3])) / 2];
    };
    const isWhole = () => view.every((end, k) => end === data.view[k]);
    // Pan just so far that a point lies well inside the view, unless the whole map is shown.
    const follow = (point) => {
      if (isWhole()) return;
      pan(point.map((at, k) => {
        const margin = (view[2 * k + 1] - view[2 * k]) / 20;
        return at - clamp(at, view[2 * k] + margin, view[2 * k + 1] - margin);
      }));
    };
    const pointOf = (event) => {
      const box = map.getBoundingClientRect();
      return scaleOf(map, view).unit(event.clientX - box.left, event.clientY - box.top);
    };
    const inView = (point) => [view, data.view].every((box) => box[0] <= point[0] && point[0] <= box[1]) && view[2] <= point[1] && point[1] <= view[3];
    const onLine = (point) => Math.abs(point[0] - Math.log10(path.beta)) * scaleOf(map, view).matrix.a < 6;

    const fingers = new Map();
    const spread = () => {
      const [first, second] = fingers.values();
      return Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY) || 1;
    };
    map.onpointerdown = (event) => {
      if (event.pointerType === "touch") fingers.set(event.pointerId, event);
      if (fingers.size > 1) return (drag = null);
      drag = { from: pointOf(event), line: onLine(pointOf(event)), start: [event.clientX, event.clientY], moved: false };
      map.setPointerCapture(event.pointerId);
    };
    map.onpointermove = (event) => {
      if (fingers.size === 2 && fingers.has(event.pointerId)) {
        const before = spread(), [first, second] = [...fingers.set(event.pointerId, event).values()].map(pointOf);
        return zoom(before / spread(), first.map((end, k) => (end + second[k]) / 2));
      }
      const point = pointOf(event);
      if (drag) drag.moved ||= Math.hypot(event.clientX - drag.start[0], event.clientY - drag.start[1]) > 3;
      hovered = inView(point) && !drag?.moved ? point : null;
      map.style.cursor = onLine(point) ? "ew-resize" : "crosshair";
      if (drag?.moved && drag.line) moveBeta(point[0]);
      else if (drag?.moved) pan([drag.from[0] - point[0], drag.from[1] - point[1]]);
      update();
    };
    map.onpointerup = (event) => {
      if (drag && !drag.moved && inView(pointOf(event))) moveBeta((pinned = pointOf(event))[0]);
      fingers.delete(event.pointerId);
      drag = null;
    };
    map.onpointerleave = map.onpointercancel = (event) => {
      fingers.delete(event.pointerId);
      hovered = drag = null;
      update();
    };
    map.addEventListener("wheel", (event) => {
      if (!(event.ctrlKey || event.metaKey)) return; // the page scrolls; a pinch comes with Ctrl
      event.preventDefault();
      zoom(Math.exp(clamp(event.deltaY, -200, 200) / 400), pointOf(event));
    }, { passive: false });
    map.onkeydown = (event) => {
      const centre = focus(), [x] = centre;
      const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
      if (event.ctrlKey || event.metaKey || !(arrow || "+=-0".includes(event.key))) return;
      event.preventDefault();
      event.stopPropagation();
      hovered = null;
      if (event.key === "0") setView([...data.view]);
      else if (!arrow) zoom(event.key === "-" ? 1.5 : 1 / 1.5, centre);
      else if (event.shiftKey) pan([(arrow[0] * (view[1] - view[0])) / 10, (arrow[1] * (view[3] - view[2])) / 10]);
      else if (arrow[0]) moveBeta(clamp(x + (arrow[0] * (view[1] - view[0])) / 100, data.view[0], data.view[1]));
      else {
        const index = pinned ? (describe(pinned).index ?? path.steps.length) : 0;
        const { top, bottom } = path.steps[clamp(index - arrow[1], 0, path.steps.length - 1)];
        pinned = [x, Math.log10((Math.min(top, 1.05 * path.first) + bottom) / 2 / path.first)];
        update();
      }
      if (arrow && !event.shiftKey) follow(focus());
    };
    part("in").onclick = () => zoom(1 / 1.5, focus());
    part("out").onclick = () => zoom(1.5, focus());
    part("beta").oninput = ({ target }) => {
      moveBeta(data.view[0] + target.value * (data.view[1] - data.view[0]));
      const lowest = Math.log10(path.steps.at(-1).bottom / path.first), [x, y] = focus();
      follow([x, pinned ? y : Math.max(y, lowest)]);
    };
    part("reset").onclick = () => setView([...data.view]);
    part("column").onchange = ({ target }) => {
      const signs = target.value && signsOf(data, Number(target.value));
      const shade = (colour, k) => [colour, shapeOf(data, tiles.filter((tile) => signs.get(tile) === k - 1))];
      layers = signs ? [NEGATIVE, "#E8E8E8", POSITIVE].map(shade) : bySize;
      update(true);
    };
    new ResizeObserver(() => update(true)).observe(map);
    // Pages change their theme by an attribute of the body, or follow the system.
    new MutationObserver(() => setTimeout(update, 300)).observe(document.body, { attributes: true });
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => update());
  }

  for (const host of [document.currentScript?.parentElement, ...document.querySelectorAll(".mplib-explorer")]) {
    if (host?.matches(".mplib-explorer") && !host.shadowRoot && host.querySelector("script")) start(host);
  }
})();
