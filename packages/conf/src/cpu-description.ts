import { virtError } from "@virtbus/protocol";
import { type Cpu, cpu } from "./domain/cpu.js";
import { DocumentFormat } from "./xml/document.js";
import { parseXml } from "./xml/parse.js";
import { isElement, textOf, type XmlElement } from "./xml/tree.js";

export const cpuXml: DocumentFormat<Cpu> = new DocumentFormat(cpu, "CPU_definition");

const child = (parent: XmlElement | undefined, name: string): XmlElement | undefined =>
  parent?.children.filter(isElement).find((one) => one.name === name);

/** The CPU in a <cpu> element, a domain, a host's capabilities, or the host model of a domain's capabilities. */
export function parseCpuDescription(xml: string): { cpu: Cpu; arch: string | undefined } {
  const root = parseXml(xml, "CPU_definition");
  const holder = root.name === "cpu" ? root : child(child(root, "host") ?? root, "cpu");
  const modes = holder?.children.filter(isElement).filter(({ name }) => name === "mode") ?? [];
  const element = modes.find(({ attributes }) => attributes.get("name") === "host-model") ?? holder;
  if (!element) throw virtError("XML_ERROR", "XML does not contain expected 'cpu' element");
  const arch = child(element, "arch");
  const children = element.children.filter(
    (one) => isElement(one) && ["model", "vendor", "feature"].includes(one.name),
  );
  const attributes = element === holder ? element.attributes : new Map<string, string>();
  return {
    cpu: cpuXml.fromTree({ name: "cpu", attributes, children }),
    arch: arch && textOf(arch).trim(),
  };
}
