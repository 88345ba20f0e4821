import { expect, test } from "vitest";
import { dosEntries } from "../../src/formats/dos-table.ts";
import { preferTable } from "../../src/formats/signature.ts";

const FAT = { usage: "filesystem", type: "vfat", label: "OLD", uuid: "1234-ABCD" };

test.each([
  ["FAT under a GPT", { ...FAT, partitionTable: "gpt" }, [], "gpt"],
  ["FAT under an MBR that blkid does not report", FAT, [2048], "dos"],
  ["ext4 under an MBR", { ...FAT, type: "ext4", partitionTable: "dos" }, [2048, 4096], "dos"],
  ["LUKS under a GPT", { usage: "crypto", type: "crypto_LUKS", partitionTable: "gpt" }, [], "gpt"],
  ["swap under an MBR", { usage: "other", type: "swap", partitionTable: "dos" }, [63], "dos"],
])("%s is stale", (_name, found, starts, partitionTable) => {
  expect(preferTable(found, () => starts)).toEqual({ partitionTable });
});

test.each([
  ["FAT alone", FAT, []],
  ["FAT that lists itself as a partition", FAT, [0]],
  ["a boot sector that blkid reads as an empty MBR", { ...FAT, type: "exfat", partitionTable: "dos" }, []],
  ["a hybrid ISO", { ...FAT, type: "iso9660", partitionTable: "gpt" }, [64]],
  ["UDF with an MBR", { ...FAT, type: "udf", partitionTable: "dos" }, [2048]],
  ["a member that shows its array's table", { usage: "raid", type: "linux_raid_member", partitionTable: "gpt" }, []],
])("%s stands", (_name, found, starts) => {
  expect(preferTable(found, () => starts)).toEqual(found);
});

function bootSector(entries: Buffer, ending = "55aa") {
  const sector = Buffer.alloc(512);
  entries.copy(sector, 446);
  sector.write(ending, 510, "hex");
  return sector;
}

const LINUX_AT_2048 = Buffer.from("80000000830000000008000000400000", "hex");

test.each([
  ["one partition", bootSector(LINUX_AT_2048), [{ type: 0x83, start: 2048, sectors: 16384 }]],
  ["no partition", bootSector(Buffer.alloc(0)), []],
  ["no closing bytes", bootSector(LINUX_AT_2048, "0000"), []],
  ["a boot loader's message", bootSector(Buffer.from("Disk error\r\nPress any key to restart\r\n")), []],
  ["exFAT's filler", bootSector(Buffer.alloc(64, 0xff)), []],
  ["too few bytes", Buffer.alloc(100), []],
])("the entries of a sector with %s", (_name, sector, entries) => {
  expect(dosEntries(sector)).toEqual(entries);
});
