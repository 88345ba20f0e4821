import { colourOf, type Node } from "./pictures.ts";
import { safeText } from "./text.ts";

/** For Graphviz. Each arrow points at what is needed, so the disks come out at the bottom. */
export function formatDot(nodes: readonly Node[]): string {
  const quoted = (...lines: string[]): string =>
    `"${lines.map((line) => safeText(line).replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;")).join("\\n")}"`;
  const lines = nodes.flatMap((node) => {
    const { unit, title, stage, active, needs } = node;
    const label = quoted(title, active === "active" ? stage : `${stage}, ${active}`);
    return [
      `${quoted(unit)} [label=${label}, tooltip=${quoted(unit)}, fillcolor="${colourOf(node)}"];`,
      ...needs.map(({ unit: other, relation }) => {
        const style =
          relation === "BuiltOn"
            ? "style=dotted"
            : `label=" ${relation}"${relation === "Requires" || relation === "BindsTo" ? "" : ", style=dashed"}`;
        return `${quoted(unit)} -> ${quoted(other)} [${style}];`;
      }),
    ];
  });
  const defaults = [
    'node [shape=box, style="rounded,filled", fontname=sans, fontsize=11];',
    'edge [fontname=sans, fontsize=9, color="#555555", fontcolor="#555555"];',
  ];
  return `digraph storage {\n${[...defaults, ...lines].map((line) => `  ${line}\n`).join("")}}\n`;
}
