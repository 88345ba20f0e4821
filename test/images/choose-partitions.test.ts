import { expect, test } from "vitest";
import type { Partition } from "../../src/formats/image/partition-table.ts";
import { choosePartitions } from "../../src/images/choose-partitions.ts";

const EXT4 = { signature: { usage: "filesystem", type: "ext4" } };
const LUKS = { signature: { usage: "crypto", type: "crypto_LUKS" } };
const VERITY = { signature: { usage: "crypto", type: "DM_verity_hash" } };
const LVM = { signature: { usage: "raid", type: "LVM2_member" } };
const SWAP = { signature: { usage: "other", type: "swap" } };
const CUT = { isCut: true };
const NO_AUTO = { ...EXT4, noAuto: true };
const labelled = (label: string) => ({ signature: { ...EXT4.signature, label } });

type Row = Partial<Partition>[];
type Request = Parameters<typeof choosePartitions>[1];

function choose(rows: Row, request: Request) {
  const common = { offset: 0, size: 2 ** 20, type: "", uuid: undefined, name: "", signature: {} };
  const flags = { readOnly: false, noAuto: false, growfs: false };
  const partitions = rows.map((row, index) => ({ ...common, ...flags, number: index + 1, ...row }));
  const { chosen, leftOut } = choosePartitions(partitions, request);
  return [chosen, leftOut].map((list) => list.map(({ number }) => number));
}

test.each<[string, Row, Request, number[], number[]]>([
  ["file systems and encrypted volumes", [EXT4, SWAP, LUKS, VERITY, {}], {}, [1, 3], []],
  ["none that is marked no-auto", [NO_AUTO, EXT4], {}, [2], []],
  ["no member beside a file system", [EXT4, LVM], {}, [1], [2]],
  ["a member if there is nothing else", [SWAP, LVM], {}, [2], []],
  ["the others if the cut one is no-auto", [EXT4, { ...CUT, noAuto: true }], {}, [1], []],
  ["by number, also with no-auto", [EXT4, NO_AUTO, LVM], { partition: "2" }, [2], []],
  ["by name", [EXT4, { ...EXT4, name: "data" }], { partition: "data" }, [2], []],
  ["by label", [labelled("boot"), EXT4], { partition: "boot" }, [1], []],
  ["by number before label", [labelled("2"), EXT4], { partition: "2" }, [2], []],
  ["by a label that is no partition's number", [labelled("2024"), EXT4], { partition: "2024" }, [1], []],
  ["an intact one beside a cut one", [EXT4, CUT], { partition: "1" }, [1], []],
  ["the member for --volume", [EXT4, LVM], { volume: "root" }, [2], []],
  ["the encrypted one for --volume", [EXT4, LUKS], { volume: "root" }, [2], []],
  ["--partition before --volume", [LVM, LVM], { volume: "root", partition: "2" }, [2], []],
])("chooses %s", (_name, rows, request, chosen, leftOut) => {
  expect(choose(rows, request)).toEqual([chosen, leftOut]);
});

test.each<[string, Row, Request, string]>([
  ["it has no partition 3", [EXT4, EXT4], { partition: "3" }, "invalid-argument"],
  ["several partitions are called a", [labelled("a"), { name: "a" }], { partition: "a" }, "invalid-argument"],
  ["none of its partitions can hold a volume for --volume", [EXT4], { volume: "root" }, "invalid-argument"],
  ["several of its partitions may hold that volume", [LVM, LUKS], { volume: "root" }, "ambiguous"],
  ["it is cut short: partition 2 ends past its end", [EXT4, CUT], {}, "not-mountable"],
  ["it has no partition to mount by itself", [LVM, LVM], {}, "invalid-argument"],
  ["it has no partition to mount by itself", [], {}, "invalid-argument"],
])("refuses: %s", (message, rows, request, code) => {
  expect(() => choose(rows, request)).toThrow(expect.objectContaining({ message, code }));
});

test("a refusal lists the partitions", () => {
  const details = ["1  1M  ext4  boot", "2  1M  ext4    (no-auto)", "3  1M  cut short", "4  1M  unknown  spare"];

  expect(() => choose([labelled("boot"), NO_AUTO, CUT, { name: "spare" }], {})).toThrow(
    expect.objectContaining({ details }),
  );
});
