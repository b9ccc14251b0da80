import type { Hub, Redirection, Smartcard } from "@virtbus/conf";
import { unsupported } from "@virtbus/lifecycle";
import type { Command } from "../command.js";
import { addBackend } from "./character.js";
import { placed } from "./placement.js";

export function addHub(command: Command, hub: Hub, path: string): void {
  command.device("usb-hub", placed(command, hub, path));
}

/** 2.56 is 0x0256. */
function binaryCoded(version: string | undefined): number | undefined {
  if (version === undefined || version === "-1") return undefined;
  const [, major, minor = ""] =
    version.match(/^(\d\d?)\.(\d\d?)$/) ?? unsupported("devices/redirfilter/usbdev/@version", version);
  return Number.parseInt(`${major}${minor.padEnd(2, "0")}`, 16);
}

export function addRedirection(command: Command, device: Redirection, path: string): void {
  const filter = command.plan.definition.devices.redirectionFilter?.rules
    .map((rule) =>
      [
        ...[rule.class, rule.vendor, rule.product, binaryCoded(rule.version)].map((id) => id ?? -1),
        Number(rule.allow),
      ].join(":"),
    )
    .join("|");
  const chardev = addBackend(command, device, path, "usbredir");
  command.device("usb-redir", {
    ...placed(command, device, path),
    chardev,
    filter: filter || undefined,
    bootindex: device.bootOrder,
  });
}

export function addSmartcard(command: Command, card: Smartcard, path: string): void {
  const where = placed(command, card, path);
  if (card.mode === "host") command.device("ccid-card-emulated", { ...where, backend: "nss-emulated" });
  else if (card.mode === "passthrough" && card.type)
    command.device("ccid-card-passthru", {
      ...where,
      chardev: addBackend(command, { ...card, type: card.type }, path, "smartcard"),
    });
  else unsupported(`${path}/@mode`, card.mode);
}
