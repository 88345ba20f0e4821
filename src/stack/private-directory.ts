import type { Context } from "../jobs/context.ts";
import type { PrivateDirectory } from "../jobs/private-directory.ts";
import { inPrivateDirectory } from "../jobs/private-directory.ts";
import { undoAll } from "../jobs/undo.ts";
import { StackBuilder } from "./builder.ts";

/** As inPrivateDirectory, for mounts that need layers. */
export function withPrivateDirectory<Result>(
  context: Context,
  purpose: string,
  use: (builder: StackBuilder, space: PrivateDirectory) => Promise<Result>,
): Promise<Result> {
  return inPrivateDirectory(context, purpose, (inner, space) =>
    StackBuilder.around(inner, async (builder) => {
      const result = await use(builder, space);
      // The layers can be released only once their mounts are gone.
      await undoAll(builder.context);
      return result;
    }),
  );
}
