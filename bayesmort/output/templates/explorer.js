// Draws one population's charts on demand; hundreds of static charts would be slow.
(() => {
  const byId = (id) => document.getElementById(id);
  const figures = JSON.parse(byId("figures").textContent);
  const COLOUR = "#1f6aa5";

  function add(svg, tag, attributes, text) {
    const element = document.createElementNS(byId("fan").namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    if (text !== undefined) element.textContent = text;
    svg.append(element);
    return element;
  }

  function ticks(low, high) {
    const rough = (high - low) / 8, power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((size) => size * power >= rough), found = [];
    for (let i = Math.ceil(low / step); i * step <= high; i++) found.push(+(i * step).toPrecision(6));
    return found;
  }

  // bands: median, lower80, upper80, lower95, upper95. dots: [x, y], either of which may be null.
  function chart(svg, title, axis, xs, bands, dots, line, floor = [0]) {
    dots = dots.filter(([x, y]) => x !== null && y !== null);
    const allX = [...xs, ...dots.map((dot) => dot[0])];
    const allY = [...floor, ...bands.flat(), ...dots.map((dot) => dot[1]), ...floor.map(() => line ?? 0.01)];
    const x0 = Math.min(...allX), x1 = Math.max(...allX), y0 = Math.min(...allY), y1 = Math.max(...allY) * 1.05;
    const X = (x) => 44 + (416 * (x - x0)) / (x1 - x0), Y = (y) => 276 - (244 * (y - y0)) / (y1 - y0);
    const points = (ys) => xs.map((x, i) => `${X(x)},${Y(ys[i])}`);
    svg.replaceChildren();
    svg.setAttribute("aria-label", title);
    add(svg, "text", { x: 44, y: 18, "font-size": 15 }, title);
    add(svg, "text", { x: 252, y: 314, "font-size": 13, "text-anchor": "middle" }, axis);
    for (const y of ticks(y0, y1)) {
      add(svg, "line", { x1: 44, x2: 460, y1: Y(y), y2: Y(y), stroke: "#e3e7ea" });
      add(svg, "text", { x: 38, y: Y(y) + 4, "font-size": 13, "text-anchor": "end" }, y);
    }
    for (const x of ticks(x0, x1)) add(svg, "text", { x: X(x), y: 294, "font-size": 13, "text-anchor": "middle" }, x);
    for (const [at, opacity] of [[3, 0.15], [1, 0.25]]) {
      add(svg, "polygon", { points: [...points(bands[at]), ...points(bands[at + 1]).reverse()].join(" "), fill: COLOUR, opacity });
    }
    if (line) add(svg, "line", { x1: 44, x2: 460, y1: Y(line), y2: Y(line), stroke: "#777", "stroke-dasharray": "4 4" });
    add(svg, "polyline", { points: points(bands[0]).join(" "), fill: "none", stroke: COLOUR, "stroke-width": 2 });
    for (const [x, y] of dots) add(svg, "circle", { cx: X(x), cy: Y(y), r: 2.2, fill: "#1d2329" });
    const at = (i) => bands.map((band) => +band[i]?.toPrecision(4));
    const text = ([median, a, b, c, d]) => `${median} (80%: ${a} to ${b}; 95%: ${c} to ${d})`;
    const readings = xs.map((x, i) => [X(x) / 480, `${x}\n${text(at(i))}`]);
    svg.dataset.hover = JSON.stringify({ readings: [...readings, ...dots.map(([x, y]) => [X(x) / 480, `${x}\nobserved: ${y}`])] });
  }

  function show() {
    const place = figures.places[byId("country").value];
    byId("facts").textContent = place ? place.facts : "No population has that in its name.";
    for (const svg of [byId("fan"), byId("curve")]) {
      svg.replaceChildren();
      delete svg.dataset.hover;
    }
    byId("more").replaceChildren();
    for (const shape of document.querySelectorAll("#map path")) {
      shape.classList.toggle("chosen", shape.dataset.place === byId("country").value);
    }
    if (!place) return;
    byId("fan").parentNode.style.display = place.charts ? "none" : "";
    if (place.charts) {
      byId("facts").textContent = `${place.name}. ${place.facts}`;
      for (const { title, years, fan, dots, zero = true } of place.charts) {
        const svg = add(byId("more"), "svg", { role: "img", viewBox: "0 0 480 320" });
        chart(svg, title, "", years, fan, dots, null, zero ? [0] : []);
      }
      return;
    }
    if (place.sexes) {
      place.sexes.forEach(({ sex, fan, e0 }, at) => chart(byId(at ? "curve" : "fan"), `${place.name}: e0, ${sex}`, "",
        figures.years, fan, figures.past.map((year, i) => [year, e0[i]]), null, []));
      return;
    }
    chart(byId("fan"), `${place.name}: TFR`, "", figures.years, place.fan, figures.past.map((year, i) => [year, place.tfr[i]]), 2.1);
    if (place.curve) {
      chart(byId("curve"), "Fall in one step of Phase II, expected and observed", "TFR before the step",
        figures.levels, place.curve, place.tfr.map((tfr, i) => [tfr, place.falls[i]]));
    }
  }

  function list() {
    const wanted = byId("search").value.trim().toLowerCase();
    const options = figures.places.map((place, i) => new Option(place.name, i));
    byId("country").replaceChildren(...options.filter((option) => option.text.toLowerCase().includes(wanted)));
    show();
  }

  function choose(position) {
    byId("search").value = "";
    list();
    byId("country").value = position;
    show();
  }

  for (const { outline, place, colour } of figures.map?.shapes ?? []) {
    const shape = add(byId("map"), "path", { d: outline, fill: colour });
    if (place === null) continue;
    shape.dataset.place = place;
    add(shape, "title", {}, figures.places[place].name);
    shape.addEventListener("click", () => choose(place));
  }
  byId("search").addEventListener("input", list);
  byId("country").addEventListener("change", show);
  choose(figures.first ?? 0);
})();
