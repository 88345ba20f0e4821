import { formatTimeSpan } from "../../systemd/unit/time-span.ts";

export interface Node {
  readonly unit: string;
  readonly stage: string;
  readonly colour?: string | undefined;
  readonly title: string;
  readonly active: string;
  readonly activating: number;
  readonly activated: number;
  readonly needs: readonly { readonly unit: string; readonly relation: string }[];
}

const COLOURS: Readonly<Record<string, string>> = {
  device: "#d9d9d9",
  fsck: "#bfe0f5",
  mount: "#b9e4b4",
  automount: "#dff2dc",
};

export const colourOf = ({ stage, active, colour }: Node): string =>
  active === "failed" ? "#f7a8a8" : (colour ?? COLOURS[stage] ?? "#ffffff");

/** To the millisecond, as systemd-analyze prints times. */
export function formatMicroseconds(microseconds: number): string {
  return formatTimeSpan(BigInt(Math.round(microseconds)), 1000n);
}
