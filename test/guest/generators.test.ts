import { test } from "vitest";
import { compareCrypttab, compareFstab } from "../beds/generators.ts";
import { guest, SYSTEMD } from "./guest.ts";

test("a line of fstab gives the units that this systemd's generator gives", () => compareFstab(guest, SYSTEMD));

test("a line of crypttab gives the command that this systemd's generator gives", () => compareCrypttab(guest));
