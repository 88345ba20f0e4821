import { ANY_MANAGER_FLAGS, TABLE_FLAGS } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
import { CONFIG_FLAG, type ItemSettings } from "./items.ts";

export const TARGET_FLAGS: readonly Flag<ItemSettings>[] = [CONFIG_FLAG, ...TABLE_FLAGS, ...ANY_MANAGER_FLAGS];

export const TARGET_HELP = "A TARGET is a mount point, a device, a tag, an image file, an item, a unit or a pattern.";
