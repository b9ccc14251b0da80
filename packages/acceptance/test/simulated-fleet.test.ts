import { Clients, eventually, guestXml } from "@virtbus/testkit";
import { afterAll, beforeAll, expect, test } from "vitest";
import { HttpLab } from "./http-lab.js";

let [lab, simulator, all] = [];
const clients = (uri) => new Clients(`${uri}socket=${lab.virtbus.socket}`, lab.virtbus.scratch);
const names = async (of) => (await of.virsh("list", "--all", "--name")).split("\n").sort();

beforeAll(async () => {
  lab = await HttpLab.up("--host", "real");
  simulator = lab.virtbus.command("cluster", "simulate", "--hosts", "2", "--domains", "3");
  await simulator.prints(/Simulating 2 hosts with 3 domains/);
  all = clients("test+unix:///cluster?");
});
afterAll(() => lab.virtbus[Symbol.asyncDispose]());

test("simulated hosts are one hypervisor, and take guests by their labels", async () => {
  expect(await names(all)).toEqual(["sim1-guest1", "sim1-guest2", "sim2-guest1", "test"]);
  await lab.run("host", "label", "sim2", "zone=east");
  const more = `<metadata><placement xmlns='urn:virtbus:placement'><require label='zone' value='east'/></placement></metadata>`;
  await all.withXml("create", guestXml("eastern", { more }));
  expect(await names(clients("test+unix:///default?host=sim2&"))).toEqual(["eastern", "sim2-guest1"]);
  expect(await clients("qemu:///cluster?").virsh("list", "--all", "--name")).toBe("");
});

test("HTTP lists the fleet, and names a host that it does not have", async () => {
  const { items } = await (await lab.send("GET /v1/hosts")).json();
  expect(items.map(({ name }) => name)).toContain("real");
  await lab.virtbus.define("here");
  expect(await (await lab.send("GET /v1/domains?host=real")).json()).toMatchObject({ total: 1 });
  expect(await lab.problem("GET /v1/domains?host=nowhere")).toContain("the fleet has no host 'nowhere'");
});

test("a role that is limited to one host holds there, and neither elsewhere nor for the fleet", async () => {
  await lab.run("role", "create", "local", "--like", "viewer", "--host", "real");
  const token = await lab.token("local");
  expect((await lab.send("GET /v1/domains/here", { token })).status).toBe(200);
  expect(await lab.problem("GET /v1/networks?host=sim1", { token })).toMatch(/^403/);
});

test("they leave the fleet when the simulation ends", async () => {
  expect(await simulator.stop("SIGINT")).toBe(0);
  expect(JSON.parse(await lab.run("host", "list", "--json"))).toMatchObject([{ name: "real" }]);
  await eventually(async () => expect(await names(all)).toEqual(["test"]));
});
