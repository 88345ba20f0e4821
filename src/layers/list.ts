import type { LayerTable } from "./item.ts";
import type { Layer } from "./layer.ts";
import { loop } from "./loop.ts";
import { luks } from "./luks/luks.ts";
import { lvm } from "./lvm/lvm.ts";
import { packed } from "./packed.ts";
import { partition } from "./partition.ts";
import { raid } from "./raid/raid.ts";
import { snapshot } from "./snapshot.ts";
import { verity } from "./verity.ts";
import { vmImage } from "./vm-image/vm-image.ts";

/** Every kind of layer. Of those that detect a source, the first is opened. */
export const LAYERS: readonly Layer[] = [verity, partition, packed, vmImage, snapshot, loop, luks, raid, lvm];

/** The system files whose lines open layers, such as crypttab. */
export const LAYER_TABLES: readonly LayerTable[] = LAYERS.flatMap(({ table }) => table ?? []);
