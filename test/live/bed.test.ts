import { expect, test } from "vitest";
import { bed } from "./manager.ts";

/** The message of a call that must throw, without the journal. */
async function messageOf(call) {
  const error = await call.then(
    () => expect.unreachable("the script should have been reported"),
    (thrown) => thrown,
  );
  return error.message.split("\n\nJournal")[0];
}

/** The sentences at the start of the message for a script, and the number of the line that it marks. */
async function summaryOf(script) {
  const message = await messageOf(bed.sh(script));
  return [...message.split("\n\n")[0].split("\n"), Number(/^ {2}> (\d+) \|/m.exec(message)[1])];
}

test("a failure names the command, and shows its line and the output", async () => {
  const failing = bed.sh(`
    echo before
    ls /nowhere
    echo never
  `);

  expect((await messageOf(failing)).split("\n")).toEqual([
    "`ls /nowhere` gave status 2",
    "",
    "Line 2 of the script:",
    "    1 | echo before",
    "  > 2 | ls /nowhere",
    "",
    "Standard output:",
    "  before",
    "",
    "Standard error:",
    "  ls: cannot access '/nowhere': No such file or directory",
  ]);
});

test("a command that should be refused and succeeds is named", async () => {
  const message = await messageOf(bed.refused("stc-mount --user -T scratch"));

  expect(message).toMatch(/^`stc-mount --user -T scratch` gave status 0, and should have given 1\n\nLine 1/);
  expect(message).toMatch(/Standard output:\n {2}Mounted/);
});

test("noting each command leaves $_ alone", async () => {
  expect(await bed.sh(": word\necho $_")).toBe("word");
});

const IN_PUT = expect.stringMatching(/^It failed in put \(prelude\.sh:\d+\), at `dd if=/);

test.each([
  ["a function", "put card.img 1 absent", ["`put card.img 1 absent` gave status 1", IN_PUT]],
  ["a function that returns a status", "not true", ["`not true` gave status 2"]],
  [
    "a function that ends with a list",
    "loop absent.img",
    ["`loop absent.img` gave status 1", 'It failed at `losetup --find --show "$@"`.'],
  ],
  [
    "$(...)",
    "names=$(ls /nowhere; true)",
    ["`names=$(ls /nowhere; true)` gave status 2", "It failed at `ls /nowhere`."],
  ],
  ["a function in $(...)", "said=$(put card.img 1 absent)", ["`said=$(put card.img 1 absent)` gave status 1", IN_PUT]],
  ["a subshell", "(cd /nowhere; true)", ["`( cd /nowhere; true )` gave status 1", "It failed at `cd /nowhere`."]],
  ["a pipeline", "false | sort", ["`false | sort` gave status 1", "The parts of the pipeline gave 1, 0."]],
  ["exit", "exit 3", ["`exit 3` gave status 3"]],
])("a failure in %s", async (_name, command, sentences) => {
  expect(await summaryOf(`true\n${command}\necho never`)).toEqual([...sentences, 2]);
});

test("a failure in a function of the script gives both lines", async () => {
  const summary = await summaryOf(`
    check() {
      test -e absent
      echo never
    }
    check
  `);

  expect(summary).toEqual(["`check` gave status 1", "It failed in check (line 2), at `test -e absent`.", 5]);
});

test.each([
  ["exit 1", "`exit 1` gave status 1"],
  ["false", "`false` gave status 1"],
])("an EXIT trap does not hide the line of %s", async (command, sentence) => {
  expect(await summaryOf(`trap 'echo ending' EXIT\n${command}`)).toEqual([sentence, 2]);
});

const TOLERATED = [
  'echo "$(put card.img 1 absent)"',
  "put card.img 1 absent & wait $! || true",
  "set +e; put card.img 1 absent; set -e",
  "false | true || true",
];

test.each(TOLERATED)("the failure that `%s` tolerates is not shown later", async (tolerated) => {
  for (const command of ["exit 1", "said=$(exit 1)", "[[ -e absent ]]"]) {
    expect(await summaryOf(`${tolerated}\n${command}`)).toEqual([`\`${command}\` gave status 1`, 2]);
  }
  expect(await messageOf(bed.refused(`${tolerated}\ntrue`))).toMatch(/^`true` gave status 0, .* 1\n\nLine 2/);
});
