"use strict";

// Search ignores case and accents, so that "montreal" finds Montréal.
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const number = (text) => parseFloat(text.replaceAll(",", "").replace("inf", "Infinity"));
const collator = new Intl.Collator("en", { numeric: true });
const counted = (count) => count.toLocaleString("en");

for (const listing of document.querySelectorAll(".listing")) {
  const { rows, numeric } = JSON.parse(listing.querySelector("script").textContent);
  const size = Number(listing.dataset.page);
  const search = listing.querySelector("input");
  const heads = [...listing.querySelectorAll("th")];
  const [previous, next] = listing.querySelectorAll("[data-step]");
  const words = new Map();
  let page = 0;

  // Figures are left out of the search: the code 311 would otherwise find every estimate with those digits.
  const wordsOf = (row) => {
    if (!words.has(row)) words.set(row, plain(row.filter((_, column) => !numeric[column]).join(" ")));
    return words.get(row);
  };

  const show = () => {
    const wanted = plain(search ? search.value : "").split(/\s+/).filter(Boolean);
    // A single letter must be a whole word, so that "F" finds a grade.
    const has = (text, word) => (/^[a-z]$/.test(word) ? text.split(" ").includes(word) : text.includes(word));
    const found = rows.filter((row) => wanted.every((word) => has(wordsOf(row), word)));
    const body = listing.querySelector("tbody");
    const shown = found.slice(page * size, (page + 1) * size);
    body.replaceChildren();
    for (const row of shown) {
      const line = body.insertRow();
      row.forEach((text, column) => {
        Object.assign(line.insertCell(), { textContent: text, className: numeric[column] ? "number" : "" });
      });
    }
    if (!search) return;
    const last = page * size + shown.length;
    listing.querySelector("output").textContent = found.length
      ? `Rows ${counted(page * size + 1)} to ${counted(last)} of ${counted(found.length)}`
      : "No row matches";
    previous.disabled = page === 0;
    next.disabled = last >= found.length;
  };

  heads.forEach((head, column) => head.addEventListener("click", () => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const compare = numeric[column] ? (a, b) => number(a) - number(b) || 0 : collator.compare;
    heads.forEach((each) => each.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    // Empty cells go last in either direction.
    rows.sort((a, b) => !a[column] - !b[column] || sign * compare(a[column], b[column]));
    page = 0;
    show();
  }));

  if (search) {
    search.hidden = previous.parentElement.hidden = false;
    search.addEventListener("input", () => { page = 0; show(); });
    for (const button of [previous, next]) {
      button.addEventListener("click", () => { page += Number(button.dataset.step); show(); });
    }
    show();
  }
}

// Name the point under the pointer, or under a finger.
const names = JSON.parse(document.getElementById("names").textContent);
const tip = document.getElementById("tip");

for (const picture of document.querySelectorAll("figure > svg")) {
  let points;
  const name = (event) => {
    points ??= [...picture.querySelectorAll("polyline")].filter((layer) => layer.dataset.names).flatMap((layer) =>
      layer.dataset.names.split(" ").map((code, place) => [layer.points.getItem(place), names[code]]));
    if (!points.length) return;
    const screen = picture.querySelector("polyline").getScreenCTM();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(screen.inverse());
    const distance = ([point]) => Math.hypot(point.x - at.x, point.y - at.y);
    const nearest = points.reduce((best, each) => (distance(each) < distance(best) ? each : best));
    tip.hidden = distance(nearest) > 10;
    tip.textContent = nearest[1];
    tip.style.left = "0";
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 20))}px`;
    tip.style.top = `${event.clientY - tip.offsetHeight - 8}px`;
  };
  picture.addEventListener("pointermove", name);
  picture.addEventListener("click", name);
  picture.addEventListener("pointerleave", () => { tip.hidden = true; });
}
addEventListener("scroll", () => { tip.hidden = true; });
