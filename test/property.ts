import fc from "fast-check";

/** Every run tries the same cases. SEED picks others. */
fc.configureGlobal({ seed: Number(process.env.SEED ?? 1), numRuns: 300 });

export { fc };

export const bytes = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array));

/** Rich in what systemd, mount(8) and terminals give a meaning to. */
export const awkwardText = fc.string({
  unit: fc.oneof(
    fc.constantFrom(..." \t\n\\\"'%$-./,;=#@x0é写\x1b\x7f\u202e"),
    fc.string({ unit: "grapheme", minLength: 1, maxLength: 1 }),
  ),
  maxLength: 20,
});
