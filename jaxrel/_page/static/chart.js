// Events per period, with the window of the records as two handles that can be moved.
"use strict";

const DAY = 86400000;
const FRAME = { width: 860, height: 210, left: 46, right: 14, top: 28, bottom: 24 };

// A moment as the reader takes it: a date, or an age.
function momentText(chart, value) {
  // An entry can lie one second before its day.
  if (chart.dated) return new Date(value + 1000).toISOString().slice(0, -14);
  return String(Number(value.toPrecision(8)));
}

function drawChart(chart, move) {
  const { width, height, left, right, top, bottom } = FRAME;
  const { edges } = chart;
  const span = edges.at(-1) - edges[0];
  // The window may be widened beyond the events. One that starts long before is shown at the edge.
  const [opens, closes] = chart.window ?? [edges[0], edges.at(-1)];
  let low = Math.min(edges[0], Math.max(opens, edges[0] - span / 2)) - span / 25;
  const high = Math.max(edges.at(-1), Math.min(closes, edges.at(-1) + span / 2)) + span / 25;
  if (!chart.dated) low = Math.max(low, Math.min(0, edges[0]));
  const clamp = (value) => Math.min(high, Math.max(low, value));
  const x = (value) => left + ((clamp(value) - low) / (high - low)) * (width - left - right);
  const most = Math.max(1, ...chart.failures.map((count, i) => count + chart.other[i]));
  const floor = height - bottom;
  const y = (count) => floor - (count / most) * (floor - top - 6);

  const bars = chart.names.map((name, i) => {
    const [failures, other] = [chart.failures[i], chart.other[i]];
    if (!failures && !other) return null;
    const size = x(edges[i + 1]) - x(edges[i]);
    const box = { x: x(edges[i]), width: size > 4 ? size - 1 : size };
    // A lone stray event must stay visible beside a tall bar.
    const bar = (kind, from, count) => {
      const tall = Math.max(2, floor - y(count));
      return count ? svg("rect", { ...box, class: kind, y: y(from) - tall, height: tall }) : null;
    };
    const words = chart.labelled ? `${failures} failures, ${other} other events` : `${other} rows`;
    return svg("g", {}, svg("title", {}, `${name}: ${words}`), bar("failures", 0, failures), bar("other", failures, other));
  });
  let every = Math.ceil(chart.names.length / 7);
  if (chart.period === "month" && every > 4) every = 12 * Math.ceil(every / 12);
  const firstTick = every % 12 ? 0 : Math.max(0, chart.names.findIndex((name) => name.endsWith("-01")));
  const ticks = chart.names.map((name, i) => {
    if (i < firstTick || (i - firstTick) % every) return null;
    const text = chart.period === "month" && every % 12 === 0 ? name.slice(0, -3) : name.split(" to ")[0];
    const at = x(edges[i]);
    return [
      svg("line", { class: "axis", x1: at, x2: at, y1: floor, y2: floor + 5 }),
      svg("text", { x: at, y: height - 5, "text-anchor": "middle" }, text),
    ];
  });
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": "Events per period" },
    svg("line", { class: "axis", x1: left, x2: width - right, y1: floor, y2: floor }),
    [0, most].map((count) => svg("text", { x: left - 8, y: y(count) + 4, "text-anchor": "end" }, number(count))),
    ticks,
    bars,
  );
  if (!chart.window) return picture;

  const step = chart.dated ? DAY : (edges[1] - edges[0]) / 10;
  const handle = (option, name, start) => {
    const isEntry = option === "entry";
    const shade = svg("rect", { class: "outside", y: top, height: floor - top });
    const caption = svg("text", { y: 13 });
    const grip = svg(
      "g",
      { id: `handle-${option}`, class: "handle", tabindex: 0, role: "slider", "aria-label": name },
      svg("rect", { x: -10, width: 20, y: 14, height: floor - 14 }),
      svg("line", { y1: top, y2: floor }),
      svg("circle", { cy: top - 3, r: 7 }),
      caption,
    );
    let value = start;
    let timer;
    const place = (next) => {
      value = next;
      const [at, text] = [x(value), momentText(chart, value)];
      const leansRight = isEntry ? at < width - 260 : at < 260;
      build(grip, { transform: `translate(${at})`, "aria-valuenow": value, "aria-valuetext": text, "aria-valuemin": low, "aria-valuemax": high }, []);
      build(shade, isEntry ? { x: left, width: at - left } : { x: at, width: width - right - at }, []);
      caption.setAttribute("text-anchor", leansRight ? "start" : "end");
      caption.textContent = `${value < low ? "← " : ""}${isEntry ? "from" : "to"} ${text}${value > high ? " →" : ""}`;
    };
    const propose = (next) => {
      const snapped = Math.round(clamp(next) / step) * step;
      place(isEntry ? Math.min(snapped, closes - step) : Math.max(snapped, opens + step));
    };
    const commit = () => {
      const text = momentText(chart, value);
      if (value !== start) move({ [option]: chart.dated ? text : Number(text) });
    };
    grip.addEventListener("pointerdown", (event) => grip.setPointerCapture(event.pointerId));
    grip.addEventListener("pointermove", (event) => {
      if (!grip.hasPointerCapture(event.pointerId)) return;
      const point = new DOMPoint(event.clientX, 0).matrixTransform(picture.getScreenCTM().inverse());
      propose(low + ((point.x - left) / (width - left - right)) * (high - low));
    });
    grip.addEventListener("pointerup", commit);
    grip.addEventListener("keydown", (event) => {
      const later = edges.find((edge) => edge > value + step / 2) ?? value + span / 25;
      const earlier = edges.findLast((edge) => edge < value - step / 2) ?? value - span / 25;
      const targets = {
        ArrowRight: event.shiftKey ? value + step : later,
        ArrowLeft: event.shiftKey ? value - step : earlier,
        Home: edges[0],
        End: edges.at(-1),
      };
      if (!(event.key in targets)) return;
      event.preventDefault();
      propose(targets[event.key]);
      clearTimeout(timer);
      timer = setTimeout(commit, 350);
    });
    place(start);
    picture.append(shade, grip);
  };
  handle("entry", "Start of the records", opens);
  handle("end", "End of the records", closes);
  return picture;
}
