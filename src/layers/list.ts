import type { Layer } from "./layer.ts";
import { loop } from "./loop.ts";
import { luks } from "./luks/luks.ts";
import { lvm } from "./lvm/lvm.ts";
import { raid } from "./raid/raid.ts";
import { verity } from "./verity.ts";

/** Every kind of layer. Of those that detect a source, the first is opened. */
export const LAYERS: readonly Layer[] = [verity, loop, luks, raid, lvm];
