// Puts the run's numbers into the figures. Names go into the page only as text.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const model = (name) => Bokeh.documents[0].get_model_by_name(name);
const withGaps = (values) => values.map((value) => value ?? NaN);
const number = (value, unit) => (Number.isFinite(value) ? `${value.toFixed(unit == "%" ? 0 : 1)} ${unit}` : "none");
const REACH = 12; // pixels
let pixels = [];

function colour(value, layer) {
  return Number.isFinite(value) ? layer.colours[layer.limits.filter((limit) => value > limit + 1e-9).length] : "#cccccc";
}

function drawMap() {
  const name = $("layer").value, layer = data.layers[name], lead = +$("lead").value, image = layer.images?.[lead];
  $("time").textContent = $("lead").ariaValueText = data.times[lead];
  $("legend").replaceChildren(...layer.colours.map((background, at) => {
    const box = document.createElement("span");
    box.style.background = background;
    box.appendChild(document.createElement("i")).textContent = layer.limits[at]?.toPrecision(3) * 1 || (layer.limits[at] ?? "");
    return box;
  }));
  const values = Array.from({ length: 256 }, (_, byte) => (image && byte < 255 ? image.first + byte * image.step : NaN));
  const rgba = values.map((value) => parseInt("ff" + colour(value, layer).match(/\w\w/g).reverse().join(""), 16));
  const bytes = Uint8Array.from(atob(image?.bytes ?? ""), (letter) => letter.charCodeAt(0));
  pixels = Float32Array.from(bytes, (byte) => values[byte]);
  model("grid").data.image[0].fill(0).set(Uint32Array.from(bytes, (byte) => rgba[byte]));
  model("grid").change.emit();
  recolour("stations", data.series[name].map((series) => colour(series[lead], layer)));
  recolour("routes", data.routes.map((route) => (name.endsWith("probability") ? colour(route.risk[name]?.[lead], layer) : "white")));
  model("cursor").location = data.clock[lead];
  drawPlace();
}

function recolour(name, colours) {
  model(name).data = { ...model(name).data, colour: colours };
}

function drawPlace() {
  const [kind, at] = $("place").value.split(" "), lead = +$("lead").value, dots = model("stations").data;
  $("name").textContent = $("place").selectedOptions[0].text;
  $("station").hidden = kind != "station";
  $("route").hidden = kind != "route";
  model("chosen").data = kind == "station" ? { x: [dots.x[at]], y: [dots.y[at]] } : { x: [], y: [] };
  $("record").textContent = kind == "station" ? data.stations.records[at] : "";
  if (kind == "route") {
    const { profile } = data.routes[at], lowest = Math.min(...profile.minimum);
    model("profile").data = profile;
    $("numbers").textContent = `Coldest point tonight: ${number(lowest, "°C")} at ${number(profile.x[profile.minimum.indexOf(lowest)], "km")}.`;
    $("record").textContent = "The table's minimum is lower, because somewhere on a route the forecast will be too warm.";
    return;
  }
  const series = (name) => withGaps(data.series[name]?.[at] ?? data.clock.map(() => null));
  const columns = (...names) => {
    const known = (_, each) => !isNaN(series(names[0])[each]);
    return Object.fromEntries([["x", data.clock.filter(known)], ...names.map((name) => [name, series(name).filter(known)])]);
  };
  model("forecast").data = columns("corrected", "raw", "dew_point");
  model("band").data = columns("q10", "q90");
  model("readings").data = { x: data.readings.clock, y: withGaps(data.readings.values[at]) };
  const say = (name, unit = data.layers.corrected.unit) => number(series(name)[lead], unit);
  const frost = data.series.frost_probability ? `, frost ${say("frost_probability", "%")}` : "";
  const slippery = data.series.slippery_probability ? `, slippery ${say("slippery_probability", "%")}` : "";
  $("numbers").textContent = `${data.times[lead]}: corrected ${say("corrected")}, raw ${say("raw")}${frost}${slippery}.`;
}

// The station, or else the route, within reach of the pointer.
function placeAt({ x, y }) {
  const map = model("map"), reach = (REACH * (map.x_range.end - map.x_range.start)) / map.inner_width;
  const dots = model("stations").data, { xs, ys } = model("routes").data;
  const toLine = (east, north) => Array.from(east, (x0, at) => {
    const y0 = north[at], dx = east[at + 1] - x0 || 0, dy = north[at + 1] - y0 || 0;
    const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy) || 0, 0), 1);
    return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
  }).reduce((least, each) => (each < least ? each : least), Infinity);
  const places = [
    ...Array.from(dots.x, (east, at) => [Math.hypot(east - x, dots.y[at] - y) - reach / 3, "station", at]),
    ...xs.map((east, at) => [toLine(east, ys[at]), "route", at]),
  ];
  return places.filter(([distance]) => distance < reach * 0.7).sort((a, b) => a[0] - b[0])[0]?.slice(1);
}

function choose(place) {
  $("place").value = place;
  drawPlace();
  $("record").scrollIntoView({ block: "nearest" });
}

const view = {
  tap(event) {
    view.mousemove(event);
    const place = placeAt(event);
    if (place) choose(place.join(" "));
  },
  mousemove(event) {
    const name = $("layer").value, { unit } = data.layers[name], [kind, at] = placeAt(event) ?? [], parts = [];
    if (data.layers[name].images) {
      const [rows, columns] = data.image.shape, [west, east, south, north] = data.image.extent;
      const column = Math.floor(((event.x - west) / (east - west)) * columns), row = Math.floor(((event.y - south) / (north - south)) * rows);
      parts.push(`Grid: ${number(column >= 0 && column < columns ? pixels[row * columns + column] : NaN, unit)}`);
    }
    if (kind == "station") parts.push(`${data.stations.names[at]}: ${number(data.series[name][at][$("lead").value], unit)}`);
    if (kind == "route") parts.push(data.routes[at].name);
    $("value").textContent = parts.join(" | ") || "No station here.";
  },
};

function showAge() {
  const hours = (Date.now() - Date.parse(data.issued)) / 36e5;
  $("age").textContent = hours < 48 ? `${Math.max(hours, 0).toFixed(1)} h` : `${Math.round(hours / 24)} days`;
  $("stale").textContent = `This page is stale: it was issued ${$("age").textContent} ago. Look for a newer run.`;
  $("stale").hidden = hours <= data.stale_hours;
}

function start() {
  if (!Bokeh.documents[0]?.is_idle) return setTimeout(start, 10);
  const buttons = document.querySelectorAll("td button");
  buttons.forEach((button) => (button.onclick = () => choose(button.value)));
  $("place").value = buttons[0]?.value ?? $("place").value;
  $("layer").oninput = $("lead").oninput = drawMap;
  $("place").oninput = drawPlace;
  drawMap();
  document.body.dataset.ready = "yes";
}

showAge();
setInterval(showAge, 60000);
start();
