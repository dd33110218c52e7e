// Shows the figures under the pointer or the finger. A chart's `readings` are pairs of a position,
// as a share of its width (or height, if `along` is "y"), and a text.
(() => {
  const tip = document.getElementById("tip");
  function show(event) {
    const chart = event.target.closest?.("[data-hover]");
    tip.hidden = !chart;
    if (!chart) return;
    const { along, readings } = JSON.parse(chart.dataset.hover), box = chart.getBoundingClientRect();
    const at = along === "y" ? (event.clientY - box.top) / box.height : (event.clientX - box.left) / box.width;
    tip.textContent = readings.reduce((a, b) => (Math.abs(b[0] - at) < Math.abs(a[0] - at) ? b : a))[1];
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 18))}px`;
    tip.style.top = `${Math.max(0, event.clientY - tip.offsetHeight - 10)}px`;
  }
  for (const name of ["pointermove", "pointerdown"]) document.addEventListener(name, show);
  document.addEventListener("scroll", () => (tip.hidden = true));

  // Paper cannot be unfolded.
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    for (const each of folded) each.open = true;
  });
  addEventListener("afterprint", () => folded.forEach((each) => (each.open = false)));
})();
