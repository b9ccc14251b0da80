import { domainXml } from "@virtbus/conf";
import { expect, test } from "vitest";
import { hostPaths } from "../src/domains/host-paths.js";

test("a definition's paths on the host are found wherever they stand, and no other text is taken for one", () => {
  const definition = domainXml.parse(`<domain type='qemu'>
    <name>g</name><description>/not/a/path</description><memory>1024</memory>
    <os><type machine='pc'>hvm</type><kernel>/kernel</kernel><cmdline>/sbin/init</cmdline></os>
    <devices>
      <disk><driver type='qcow2'/><source file='/top'/><target dev='vda'/>
        <backingStore type='file'><format type='raw'/><source file='/base'/></backingStore></disk>
      <filesystem><source dir='/shared'/><target dir='/in/the/guest'/></filesystem>
      <serial type='file'><source path='/serial'/><log file='/log'/></serial>
      <graphics type='vnc' passwd='/secret'><listen type='socket' socket='/vnc'/></graphics>
    </devices></domain>`);
  expect([...hostPaths(definition)].sort()).toEqual([
    "/base",
    "/kernel",
    "/log",
    "/serial",
    "/shared",
    "/top",
    "/vnc",
  ]);
});
