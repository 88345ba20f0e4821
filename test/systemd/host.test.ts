import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { parseHost, throughSsh } from "../../src/systemd/bus/host.ts";
import { awkwardText, fc } from "../property.ts";

test.each([
  ["me@far:22/box", { ssh: { destination: "me@far", port: "22" }, machine: "box" }],
  ["[::1]", { ssh: { destination: "::1", port: undefined }, machine: undefined }],
])("-H %s", (remote, host) => {
  expect(parseHost("system", remote)).toEqual({ scope: "system", ...host });
});

test.each(["", "-oProxyCommand=x", "a b"])("-H %j is refused", (remote) => {
  expect(() => parseHost("system", remote)).toThrow("is not of the form");
});

test("the far shell gets every word as it is", () => {
  const words = fc.sample(awkwardText, 200);
  const command = throughSsh(parseHost("system", "far"), ["printf", "%s\\0", ...words])
    .slice(4)
    .join(" ");
  expect(execFileSync("sh", ["-c", command], { encoding: "utf8" }).split("\0").slice(0, -1)).toEqual(words);
});
