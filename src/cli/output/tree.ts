export interface TreeRow<Node> {
  /** The lines that lead to the node. */
  readonly prefix: string;
  readonly node: Node;
}

/** Deeper branches are drawn at this depth, so that a long chain does not fill the screen with spaces. */
const MAX_INDENT = 40;

/** Flattens a forest. A node that two parents share shows its children only the first time. */
export function treeRows<Node>(roots: readonly Node[], childrenOf: (node: Node) => readonly Node[]): TreeRow<Node>[] {
  const rows: TreeRow<Node>[] = [];
  const expanded = new Set<Node>();
  const stack = roots.map((node) => ({ prefix: "", indent: "", node })).reverse();
  for (let row = stack.pop(); row; row = stack.pop()) {
    rows.push({ prefix: row.prefix, node: row.node });
    const indent = row.indent.slice(0, MAX_INDENT);
    const children = expanded.has(row.node) ? [] : childrenOf(row.node);
    expanded.add(row.node);
    for (const [index, node] of children.slice().reverse().entries()) {
      stack.push({ prefix: indent + (index === 0 ? "└─" : "├─"), indent: indent + (index === 0 ? "  " : "│ "), node });
    }
  }
  return rows;
}
