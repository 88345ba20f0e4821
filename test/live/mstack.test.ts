import { expect, test } from "vitest";
import { compareVersions } from "../../src/formats/image/version.ts";
import { quote } from "../beds/bed.ts";
import { fc } from "../property.ts";
import { bed } from "./manager.ts";

const MSTACK = "stc mstack --user";
const GONE = `
  expect_clean
  test -z "$(ls /run/stc/mounts 2>/dev/null)"
  not grep -e work/m -e stc/mounts /proc/self/mountinfo
`;

/** An image under two directories, one of them versioned and one behind a link with awkward characters. */
const STACK = `
  mkdir -p base 'a:b,c' s.mstack/{layer@10.v/layer@10_{1.9,1.10},rw,bind@var-x,robind@ro}
  S=s.mstack
  echo base | tee base/{f,g,h} >/dev/null
  image base.img B -d base
  ln -s ../base.img $S/layer@1.raw
  echo two | tee 'a:b,c'/{f,g} >/dev/null
  ln -s '../a:b,c' $S/layer@2
  echo old >$S/layer@10.v/layer@10_1.9/f
  echo ten >$S/layer@10.v/layer@10_1.10/f
`;

test("layers stack in version order, writes land in rw/ and bind@, and robind@ is read-only", async () => {
  const entries = await bed.json(`
    ${STACK}
    ${MSTACK} --json=short s.mstack
  `);
  expect(entries.map(({ name, where }) => `${name} ${where}`)).toEqual([
    "layer@1.raw /",
    "layer@2 /",
    "layer@10.v /",
    "rw /",
    "robind@ro /ro",
    "bind@var-x /var/x",
  ]);
  const output = await bed.sh(`
    ${MSTACK} -qM s.mstack m
    cat m/{f,g,h}
  `);
  expect(output).toBe("ten\ntwo\nbase");
  expect(await bed.json("stc-mount --user --json=short s.mstack m")).toMatchObject({ changed: false });
  await bed.sh(`
    touch m/new m/var/x/bound
    not touch m/ro/f
    ${MSTACK} -U m
    ${GONE}
    test -z "$(loops_of base.img)"
    test -e s.mstack/rw/data/new
    test -e s.mstack/bind@var-x/bound
  `);
  await bed.sh(`
    ${MSTACK} -rM s.mstack m
    test -e m/new
    not touch m/f
    not touch m/var/x/f
    stc-umount --user -R s.mstack
    ${GONE}
  `);
});

test("root/ is the root, and the layers give only /usr, also from an image that is only /usr", async () => {
  await bed.sh(`
    mkdir -p u s.mstack/{root,layer@2/{usr,etc}}
    touch u/one s.mstack/layer@2/usr/two
    disk u.img gpt usr-ARCH
    fill u.img 1 U u
    ln -s ../u.img s.mstack/layer@1.raw
    stc-mount --user s.mstack m
    touch m/f
    test -e s.mstack/root/f
    not touch m/usr/f
  `);
  expect(await bed.sh("echo $(ls m m/usr)")).toBe("m: f usr m/usr: lost+found one two");
  await bed.sh(`
    ${MSTACK} -u m
    ${GONE}
  `);
});

test("one layer is mounted read-only by itself; forty layers fit", async () => {
  await bed.sh(`
    mkdir -p s.mstack/layer@1
    stc-mount --user s.mstack
    not touch $MEDIA/s/f
    stc-umount --user $MEDIA/s
    clean
    for n in $(seq 40); do
      mkdir -p s.mstack/layer@$n
      echo $n >s.mstack/layer@$n/f
    done
  `);
  const output = await bed.sh(`
    ${MSTACK} -qM s.mstack m
    cat m/f
  `);
  expect(output).toBe("40");
});

test.each([
  ["mkdir s.mstack/lyer@1", "none of layer@ID"],
  ["ln -s gone s.mstack/layer@2", "a link to nothing"],
  ["touch s.mstack/layer@2", "must be a directory"],
  ["mkdir s.mstack/{,ro}bind@a", "take the same place"],
  ["mkdir s.mstack/bind@..-etc", "does not name a place"],
  ["mkdir s.mstack/{layer@2,bind@missing}", "has no /missing to mount on"],
])("%s is refused, and nothing is left", async (make, cause) => {
  await bed.sh(`
    mkdir -p s.mstack/layer@1
    ${make}
  `);
  expect(await bed.refused(`${MSTACK} -M s.mstack m`)).toContain(cause);
  await bed.sh(GONE);
});

test("versions compare as systemd compares them", async () => {
  const version = fc.string({ unit: fc.constantFrom(..."0129ab.-~^_"), minLength: 1, maxLength: 5 });
  const pairs = fc.sample(fc.tuple(version, version), 200);
  const script = pairs.map((pair) => `systemd-analyze compare-versions -- ${pair.map(quote).join(" ")} || true`);
  const ours = pairs.map(([a, b]) => `${a} ${["<", "==", ">"][Math.sign(compareVersions(a, b)) + 1]} ${b}`);
  expect((await bed.sh(script.join("\n"))).split("\n")).toEqual(ours);
});

test("without providers, stc storage says which systemd has them; dead and silent ones hide no other", async () => {
  expect(await bed.refused("stc storage --user")).toContain("systemd 261");
  expect(await bed.refused("stc-mount --user -t storage fs:a m")).toContain("systemd 261");
  const serve = (name, handler) => `
    hold node -e 'net.createServer((c) => { ${handler} }).listen("${name}")'
    await test -S ${name}
  `;
  const { stdout, stderr, status } = await bed.run(`
    mkdir $XDG_RUNTIME_DIR/systemd/io.systemd.StorageProvider
    cd $_
    ${serve("dead", "")}
    kill -KILL $HOLDER
    ${serve("silent", "")}
    ${serve("odd", 'c.write("nonsense\\0")')}
    ${serve("good", 'c.write(JSON.stringify({ parameters: { name: "v", type: "dir" } }) + "\\0")')}
    SYSTEMD_BUS_TIMEOUT=2 stc storage --user --no-legend
  `);
  expect([status, stdout]).toEqual([0, "good  v  dir  no  -  -"]);
  expect(stderr.split("\n").sort().join()).toMatch(
    /dead is left out: connection refused.*odd .*Varlink.*silent .*within 2 s/,
  );
});
