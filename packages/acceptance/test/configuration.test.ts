import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join, relative } from "node:path";
import { CHECKOUT, execute, Scratch } from "@virtbus/testkit";
import { expect, test } from "vitest";
import { completionOf } from "../../cli/dist/completion/candidates.js";
import { program } from "../../cli/dist/program.js";

const everyCommand = (command) => [command, ...command.commands.flatMap(everyCommand)];

/** The options that a command line ends up with. `prepare` may change the command first. */
async function optionsOf(argv, prepare = () => {}) {
  const virtbus = program();
  const command = virtbus.commands.find((each) => each.name() === argv[0]);
  prepare(command.action(() => {}));
  await virtbus.parseAsync(argv, { from: "user" });
  return command.opts();
}

test("the file sets any option of up, also one that is added later, and flags win", async () => {
  using scratch = new Scratch();
  const toml = `# é\r\nlog-level = "warn"\r\nhook-timeout = 5\r\nhooks = "mine"\r\nhttp = "off"\r\nhttp-origin = ["https://a.example", "https://b.example"]\r\nlater = true\r\n`;
  scratch.file("etc/virtbus.toml", Buffer.from(`\uFEFF${toml}`, "utf16le"));
  const up = (...flags) =>
    optionsOf(["up", "--root", scratch.path, ...flags], (command) => command.option("--later"));
  expect(await up()).toEqual({
    ...{ root: scratch.path, logLevel: "warn", hookTimeout: 5, hooks: scratch.file("etc/mine"), http: "off" },
    ...{ httpOrigin: ["https://a.example", "https://b.example"], later: true },
  });
  expect(await up("--log-level", "info", "--http-origin", "https://c.example")).toMatchObject({
    logLevel: "info",
    httpOrigin: ["https://c.example"],
  });
});

test("other commands find the root in it", async () => {
  using scratch = new Scratch();
  const config = scratch.file("own.toml", 'root = "/srv/vb"\nhttp = "off"');
  expect(await optionsOf(["list", "--config", config])).toEqual({ config, root: "/srv/vb" });
});

test.each([
  ["\nlog_level = 'warn'", /:2: log_level: there is no such key. Did you mean 'log-level'/],
  ["log-level = 'loud'\ntls = 'a b'", /:1: log-level: Expected one of debug.*\n.*:2: tls: Expected HOST/],
  ["hook-timeout = 0", /:1: hook-timeout: Expected a number of seconds/],
  ["http = 'http://192.0.2.1'", /:1: http: .*loopback only/],
  ["host = ['a', 'b']", /:1: host: Expected one value/],
  ["[http]\nport = 1", /:1: http: Expected text or a number/],
  ["host = 'a'\njoin = secret", /^(?!.*secret).*bad.toml:2:8: Invalid TOML/s],
  [Buffer.from("\nhost = 'é'", "latin1"), /bad.toml: line 2 is not valid UTF-8/],
])("%j is refused", async (text, message) => {
  using scratch = new Scratch();
  await expect(optionsOf(["up", "--config", scratch.file("bad.toml", text)])).rejects.toThrow(message);
});

test("every command and option is described", () => {
  const bare = everyCommand(program()).flatMap((command) =>
    [command.description(), ...command.options.map(({ description }) => description)].includes("")
      ? command.name()
      : [],
  );
  expect(bare).toEqual([]);
});

test.each([
  ["", "", "import"],
  ["token", "", "revoke"],
  ["help", "", "up"],
  ["up --root x", "--", "--log-level"],
  ["up --log-level", "", "debug"],
  ["up --log-level =", "", "debug"],
  ["up", "--log-level=", "--log-level=warn"],
  ["serve bus --root up", "", "gateway"],
  ["import", "", "dir"],
  ["up --config", "", "file"],
])("after %j, %j is completed with %s", (before, current, word) => {
  const found = completionOf(program(), before.split(" ").filter(Boolean), current);
  expect([found].flat(2)).toContain(word);
});

test("the package has all that it runs", async () => {
  using scratch = new Scratch();
  // Without its scripts, which would build again.
  const { scripts, ...manifest } = JSON.parse(readFileSync(join(CHECKOUT, "package.json"), "utf8"));
  expect(scripts.prepare).toBe("infra/prepare");
  scratch.file("source/package.json", JSON.stringify(manifest));
  scratch.file("source/.gitignore", readFileSync(join(CHECKOUT, ".gitignore")));
  // Only the names count here, and npm would compress the contents.
  for (const entry of readdirSync(join(CHECKOUT, "dist"), { recursive: true, withFileTypes: true }))
    if (entry.isFile()) scratch.file(join("source", relative(CHECKOUT, entry.parentPath), entry.name), "");
  const pack = [
    "pack",
    "--dry-run",
    "--json",
    "--offline",
    "--cache",
    scratch.file("cache"),
    scratch.file("source"),
  ];
  const files = Object.values(JSON.parse(await execute("npm", ...pack)))[0].files.map(({ path }) => path);
  const parts = [
    "virtbus.mjs",
    "lxc-supervisor.mjs",
    "client/index.js",
    "client/index.d.ts",
    "web/index.html",
  ];
  expect(files).toEqual(expect.arrayContaining(parts.map((part) => `dist/${part}`)));

  for (const file of files) cpSync(join(CHECKOUT, file), scratch.file(`installed/${file}`));
  mkdirSync(scratch.file("node_modules"));
  for (const name of Object.keys(manifest.dependencies))
    symlinkSync(join(CHECKOUT, "node_modules", name), scratch.file(`node_modules/${name}`));
  const config = scratch.file("v.toml", "http = 'off'");
  expect(await execute(scratch.file(`installed/${manifest.bin.virtbus}`), "config", "check", config)).toBe(
    `${config} is valid. It sets http.`,
  );
});
