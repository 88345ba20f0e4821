import { expect, test } from "vitest";
import { quote } from "../beds/bed.ts";
import { fc } from "../property.ts";
import { bed } from "./manager.ts";

test("time spans are read and printed as systemd-analyze does it", async () => {
  const unit = fc.constantFrom("", "us", "ms", "s", " sec", "m", "min", "h", "d", "w", "M", "y");
  const term = fc.tuple(fc.nat(400), fc.constantFrom("", ".5", ".123456789"), unit).map((parts) => parts.join(""));
  const spans = [
    "infinity",
    "0",
    ...fc.sample(fc.array(term, { minLength: 1, maxLength: 3 }), 200).map((terms) => terms.join(" ")),
  ]
    .map(quote)
    .join(" ");
  expect(await bed.sh(`stc timespan ${spans}`)).toBe(await bed.sh(`systemd-analyze timespan ${spans}`));
});

test("a name from a disk stays text in status, DOT and SVG", async () => {
  const where = quote('/run/work/<a href="x">&\\n\x1b[2J"; x -> y');
  await bed.sh(`
    image a.img
    stc-mount --user a.img ${where}
  `);
  expect(await bed.sh("stc status --user a.img")).toContain("\\x1b[2J");
  const shown = "&lt;a href=&quot;x&quot;&gt;&amp;\\n\\x1b[2J&quot;; x &#45;&gt; y</text>";
  expect(await bed.sh("stc dot --user a.img | dot -Tsvg")).toContain(shown);
  expect(await bed.sh(`stc plot --user a.img | xmllint --xpath 'string(//*[contains(text(), "href")])' -`)).toContain(
    '<a href="x">&\\n\\x1b[2J',
  );
});

test("cat-config hides passphrases, also mistyped and commented ones", async () => {
  const text = await bed.sh(`
    printf '[Luks a]\\r\\n LuksPassphrase = secret\\r\\n#LuksPassphrase=secret\\n' >conf
    printf 'LuksPasphrase=secret\\nLuksPassphrase secret\\nComment=kept' >>conf
    stc cat-config --config=conf
    stc cat-config --config=conf --json=short
  `);
  expect(text).toMatch(/^# conf\n\[Luks a\]\n LuksPassphrase =\(hidden\)[\s\S]*Comment=kept/);
  expect(text).not.toContain("secret");
});

test("the help starts with mount, umount, run, status and check", async () => {
  expect(await bed.sh("stc --help | awk '/^  / { print $1 }' | sed -n 1,5p | xargs")).toBe(
    "mount umount run status check",
  );
});
