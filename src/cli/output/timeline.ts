import { formatTimeSpan } from "../../systemd/unit/time-span.ts";
import { colourOf, formatMicroseconds, type Node } from "./pictures.ts";
import { safeText } from "./text.ts";

const [ROW, TOP, CHART, GAP, CHARACTER] = [22, 64, 520, 26, 7];

const SMALL = 'text-anchor="middle" fill="#666" font-size="10"';

/** A timeline with a row for each unit. A long time in which nothing starts is cut out, and marked. */
export function formatTimeline(nodes: readonly Node[]): string {
  const rows = nodes
    .filter(({ activating, activated }) => activating > 0 && activated > 0)
    .sort((one, other) => one.activating - other.activating);
  const spans = busySpans(rows);
  const total = spans.reduce((sum, { start, end }) => sum + end - start, 0) || 1;
  const left = 90 + CHARACTER * Math.min(50, Math.max(10, ...rows.map(({ title }) => title.length)));
  const x = (time: number): number => {
    const before = spans.filter(({ start }) => start <= time);
    const elapsed = before.reduce((sum, { start, end }) => sum + Math.min(time, end) - start, 0);
    return Math.round(left + (elapsed / total) * CHART + (before.length - 1) * GAP);
  };
  const [width, bottom] = [left + CHART + spans.length * GAP + 70, TOP + rows.length * ROW];
  const step =
    [1, 2, 5, 10]
      .map((factor) => factor * 10 ** Math.floor(Math.log10(Math.max(total, 10_000) / 10)))
      .find((size) => total / size <= 10) ?? total;
  const grid = spans.flatMap(({ start, end }) => {
    const ticks = Array.from({ length: Math.floor((end - start) / step) + 1 }, (_, tick) => tick * step);
    const label = (tick: number): string => (ticks.length > 1 ? formatMicroseconds(tick).replace(".000s", "s") : "");
    return ticks.flatMap((tick) => [
      `<path d="M${x(start + tick)} ${TOP - 4}V${bottom}" stroke="#dddddd"/>`,
      text(x(start + tick), TOP - 8, label(tick), SMALL),
    ]);
  });
  const pauses = spans.slice(1).flatMap(({ start }, index) => {
    const pause = BigInt(start - (spans[index]?.end ?? start));
    const label = `${formatTimeSpan(pause, pause > 10_000_000n ? 1_000_000n : 100_000n)} later`;
    return [
      `<rect x="${x(start) - GAP + 8}" y="${TOP}" width="${GAP - 16}" height="${bottom - TOP}" fill="#ececec"/>`,
      text(x(start) - GAP / 2, bottom + 14 + (index % 2) * 12, label, SMALL),
    ];
  });
  const bars = rows.flatMap((node, index) => {
    const { title, stage, activating, activated, active } = node;
    const y = TOP + index * ROW;
    const length = Math.max(3, x(activated) - x(activating));
    const note = activated - activating >= 1000 ? formatMicroseconds(activated - activating) : "";
    return [
      text(10, y + 15, stage, 'fill="#666"'),
      text(80, y + 15, title.length > 50 ? `…${[...title].slice(-49).join("")}` : title),
      `<rect x="${x(activating)}" y="${y + 3}" width="${length}" height="${ROW - 6}" rx="2" fill="${colourOf(node)}" stroke="#777"/>`,
      text(x(activating) + length + 5, y + 15, active === "failed" ? `${note} failed` : note),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${bottom + 36}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="white"/>',
    text(10, 24, "When each storage unit last started, and how long it took", 'font-size="15" font-weight="bold"'),
    ...grid,
    ...pauses,
    ...bars,
    "</svg>\n",
  ].join("\n");
}

function text(x: number, y: number, words: string, style = ""): string {
  // XML has no way to write the last two characters of the plane.
  const escaped = safeText(words).replace(/[&<>\ufffe\uffff]/g, (one) => `&#${Math.min(one.charCodeAt(0), 0xfffd)};`);
  return `<text x="${x}" y="${y}"${style && ` ${style}`}>${escaped}</text>`;
}

/** The stretches of time to draw. A pause counts as long if it outlasts all the work. */
function busySpans(rows: readonly Node[]): { start: number; end: number }[] {
  const long = Math.max(
    100_000,
    rows.reduce((sum, { activating, activated }) => sum + activated - activating, 0),
  );
  const spans: { start: number; end: number }[] = [];
  for (const { activating, activated } of rows) {
    const last = spans.at(-1);
    if (last && activating - last.end < long) last.end = Math.max(last.end, activated);
    else spans.push({ start: activating, end: activated });
  }
  return spans;
}
