export * from "./capabilities.js";
export { builtInAddress } from "./domain/addresses/pci-devices.js";
export type { Clock } from "./domain/clock.js";
export type { Cpu } from "./domain/cpu.js";
export type { Address, Device, DriveAddress, PciAddress } from "./domain/devices/address.js";
export {
  AGENT_CHANNEL,
  type Channel,
  type CharacterBackend,
  type Console,
  isSerialConsole,
  mirrorSerialConsole,
  type Serial,
} from "./domain/devices/character.js";
export { type Controller, findController, isUsbCompanion } from "./domain/devices/controller.js";
export { allDevices, type Devices } from "./domain/devices/devices.js";
export {
  type BackingStore,
  type Disk,
  diskNumber,
  type ImageFormat,
  parseImageFormat,
  sourcePath,
} from "./domain/devices/disk.js";
export { type Graphics, passwordExpiry } from "./domain/devices/graphics.js";
export type { NetworkInterface } from "./domain/devices/interface.js";
export type { Balloon, Input, Panic, Rng } from "./domain/devices/peripherals.js";
export type { Video } from "./domain/devices/video.js";
export * from "./domain/domain.js";
export * from "./domain/metadata.js";
export * from "./domain/pc-platform.js";
export * from "./domain/views.js";
export { checkName } from "./identity.js";
export { type ByteSize, type Permissions, type PoolDefinition, poolXml } from "./storage/pool.js";
export * from "./storage/volume.js";
export { bytesPer } from "./units.js";
export { DocumentFormat } from "./xml/document.js";
export { formatXml } from "./xml/format.js";
export { parseXml } from "./xml/parse.js";
export { isElement, textOf, type XmlElement, type XmlNode } from "./xml/tree.js";
