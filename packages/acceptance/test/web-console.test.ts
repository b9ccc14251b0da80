import { chmodSync, readdirSync } from "node:fs";
import { eventually, execute, GUEST_READY, NetworkNamespace, Virtbus } from "@virtbus/testkit";
import { type Browser, chromium, type Page } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";

const MARKUP = `<img src=x onerror="alert(1)">`;
const SCREEN = "<graphics type='vnc' passwd='hidden'><listen type='none'/></graphics>";

let network: NetworkNamespace | undefined;
let virtbus: Virtbus;
let browser: Browser;
let page: Page;
/** Whatever a page did that none may. */
const faults = [];

async function signIn(token: string): Promise<void> {
  page = await browser.newPage();
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(`a script showed ${dialog.message()}`));
  page.on("console", (line) => /Content Security Policy/.test(line.text()) && faults.push(line.text()));
  page.on(
    "request",
    (sent) =>
      /^(data|blob):/.test(sent.url()) || sent.url().startsWith(virtbus.httpUrl) || faults.push(sent.url()),
  );
  await page.goto(virtbus.httpUrl);
  await enter(token);
}

async function enter(token: string): Promise<void> {
  await page.getByLabel("Token").fill(token);
  await page.keyboard.press("Enter");
}

const tokenFor = (role) => virtbus.command("token", "create", role, "--role", role).output();
const dialog = () => page.getByRole("dialog");
const button = (name, within = page) => within.getByRole("button", { name, exact: true });
const follow = (name) => page.getByRole("link", { name, exact: true }).first().click();
const shows = (text) => page.getByText(text, { exact: true }).first().waitFor();

async function submit(verb: string): Promise<void> {
  await button(verb, dialog()).click();
  await dialog().waitFor({ state: "detached" });
}

beforeAll(async () => {
  // Chromium drops its requests when the host's addresses change, and under root other tests make bridges.
  network = process.getuid() === 0 ? await NetworkNamespace.create() : undefined;
  virtbus = new Virtbus(network);
  const script = `#!/bin/sh\nexec ${network?.prefix.join(" ") ?? ""} chromium "$@"\n`;
  const executablePath = virtbus.scratch.file("browser", script);
  chmodSync(executablePath, 0o755);
  const env = { PATH: process.env.PATH, HOME: virtbus.scratch.path, TMPDIR: virtbus.scratch.path };
  [browser] = await Promise.all([
    chromium.launch({ executablePath, env }),
    virtbus.start("up", "--http", "127.0.0.1:0"),
  ]);
  await virtbus.define("sample", { linux: true, devices: SCREEN });
  await signIn("vbt_wrong");
});
afterEach(() => expect(faults.splice(0)).toEqual([]));
afterAll(async () => {
  await browser?.close();
  await virtbus[Symbol.asyncDispose]();
  await network?.[Symbol.asyncDispose]();
});

test("a wrong token is refused, and a right one outlives a reload", async () => {
  await shows("Authentication failed: the token is not known");
  await enter(await tokenFor("admin"));
  await shows("Shut off");
  await page.reload();
  await shows("Shut off");
});

test("a guest is started, and runs a command in its terminal", async () => {
  await follow("sample");
  await follow("Terminal");
  await button("Start").click();
  await shows(GUEST_READY);
  await page.getByText("sample:/#").waitFor();
  await page.keyboard.type("echo $((6 * 7)) from $(hostname)\n");
  await shows("42 from sample");

  await page.keyboard.press("Control+]");
  expect(await page.locator(":focus").textContent()).toBe("Full screen");
  const other = virtbus.python(`
c = libvirt.open(URI); s = c.newStream()
c.lookupByName("sample").openConsole(None, s, libvirt.VIR_DOMAIN_CONSOLE_FORCE)
while s.recv(100): pass`);
  await button("Reconnect").click();
  await button("Take it over").click();
  await other.ended;
  await shows("Connected");
});

test("its screen shows what the guest draws, and its charts what it uses", async () => {
  await follow("Screen");
  await page.waitForFunction(() => {
    const canvas = document.querySelector("canvas");
    const pixels =
      canvas?.width && canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels?.some?.((value, at) => at % 4 < 3 && value > 0);
  });
  await follow("Overview");
  await page.getByRole("figure", { name: /^Memory [\d.]+ MiB$/ }).waitFor();
  await follow("Logs");
  await page.getByText("42 from sample").waitFor();
});

test("what loses data is confirmed first, and the keyboard begins on the safe side", async () => {
  await button("Force off").press("Enter");
  await dialog().waitFor();
  await page.keyboard.press("Enter");
  await dialog().waitFor({ state: "detached" });
  expect(await virtbus.virsh("domstate", "sample")).toBe("running");
  await page.keyboard.press("Enter");
  await submit("Force off");
  expect(await virtbus.virsh("domstate", "sample")).toBe("shut off");
});

test("a guest is made from an uploaded image, and its name is only text", async () => {
  const file = (name) => virtbus.scratch.file(name);
  await execute("qemu-img", "create", "-f", "qcow2", file("base.img"), "8M");
  await follow("Storage");
  await button("New pool").click();
  await dialog().getByLabel("Name").fill("images");
  await dialog().getByLabel("Folder").fill(file("images"));
  await submit("Create");
  await button("Upload").click();
  await dialog().getByLabel("File").setInputFiles(file("base.img"));
  await submit("Upload");
  expect(await virtbus.virsh("vol-info", "base.img", "images")).toMatch(/Capacity: +8.00 MiB/);

  await follow("Guests");
  await button("New guest").click();
  await dialog().getByLabel("Name").fill("sample");
  await dialog().getByLabel("Start it now").uncheck();
  await button("Create", dialog()).click();
  await dialog()
    .getByText(/already exists/)
    .waitFor();
  expect(readdirSync(file("images"))).toEqual(["base.img"]);
  await dialog().getByLabel("Name").fill(MARKUP);
  await submit("Create");
  await page.getByRole("heading", { name: MARKUP }).waitFor();

  await follow("Snapshots");
  await button("Take snapshot").click();
  await dialog().getByLabel("Name").fill(MARKUP);
  await submit("Take snapshot");
  await page.getByRole("cell", { name: MARKUP }).waitFor();
  expect(await virtbus.virsh("snapshot-list", MARKUP, "--name")).toBe(MARKUP);
  for (const section of ["Definition", "Storage", "Events", "Guests"]) {
    await follow(section);
    await page.getByText("onerror").first().waitFor();
    expect(await page.locator("main img").count(), section).toBe(0);
  }
});

test("a viewer sees changes as they happen, has nothing to press, and is out once revoked", async () => {
  await page.close();
  await signIn(await tokenFor("viewer"));
  await shows("Live");
  await virtbus.define("later", { devices: SCREEN });
  await virtbus.virsh("start", "later");
  await shows("Running");
  const contents = {
    ...{ Networks: "default", Storage: "base.img", Guests: "later", later: "Disks and devices" },
    ...{ Snapshots: "No snapshots yet", Terminal: "domain:open_device", Screen: "domain:open_graphics" },
    ...{ Logs: "domain:read_secure", Definition: "<name>later</name>" },
  };
  for (const [place, text] of Object.entries(contents)) {
    await follow(place);
    await page.getByText(text).first().waitFor();
    expect(await page.locator("main button").allTextContents(), place).toEqual([]);
  }
  expect(await page.locator("main").textContent()).not.toContain("hidden");
  // It is the gateway that refuses, and not only the page.
  const status = await page.evaluate(async () => {
    const headers = { authorization: `Bearer ${sessionStorage.getItem("virtbus.token")}` };
    return (await fetch("v1/domains/later/destroy", { method: "POST", headers })).status;
  });
  expect(status).toBe(403);

  await virtbus.command("token", "revoke", "viewer").output();
  await shows("Authentication failed: token:viewer was revoked");
  await eventually(async () => expect(await page.evaluate(() => sessionStorage.length)).toBe(0));
});
