export * from "./capabilities.js";
export * from "./cpu-description.js";
export { builtInAddress } from "./domain/addresses/pci-devices.js";
export { formatCcwAddress } from "./domain/addresses/transports.js";
export * from "./domain/aliases.js";
export * from "./domain/chipsets.js";
export type { Clock } from "./domain/clock.js";
export { CAPABILITIES, type IdRange } from "./domain/container.js";
export type { Cpu } from "./domain/cpu.js";
export * from "./domain/cpu-list.js";
export * from "./domain/device-changes.js";
export type { Address, Device, DriveAddress, PciAddress } from "./domain/devices/address.js";
export {
  AGENT_CHANNEL,
  type Channel,
  type CharacterBackend,
  type Console,
  isSerialConsole,
  mirrorSerialConsole,
  type Parallel,
  type Serial,
} from "./domain/devices/character.js";
export { type Controller, findController, isUsbCompanion } from "./domain/devices/controller.js";
export {
  allDevices,
  characterDevices,
  DEVICE_LISTS,
  type DeviceIn,
  type DeviceList,
  type Devices,
  devicesIn,
} from "./domain/devices/devices.js";
export { checkDisk, type Disk, diskNumber } from "./domain/devices/disk.js";
export { type Filesystem, filesystemSource } from "./domain/devices/filesystem.js";
export { type Graphics, passwordExpiry, WEBSOCKET_OFFSET } from "./domain/devices/graphics.js";
export { deviceNode, type HostDevice, scsiName } from "./domain/devices/host-device.js";
export {
  interfaceXml,
  type NetworkInterface,
  queuePairs,
  randomMac,
  withoutPort,
} from "./domain/devices/interface.js";
export {
  changedIoTune,
  IO_LIMITS,
  type IoLimit,
  type IoTune,
  ioTuneParams,
} from "./domain/devices/io-tune.js";
export type {
  Balloon,
  Input,
  Iommu,
  Panic,
  Rng,
  SharedMemory,
  Sound,
  Tpm,
  Vsock,
  Watchdog,
} from "./domain/devices/peripherals.js";
export * from "./domain/devices/single.js";
export {
  type BackingStore,
  hasSource,
  type ImageFormat,
  parseImageFormat,
  type Source,
  sourcePath,
} from "./domain/devices/storage-source.js";
export type { Hub, Redirection, Smartcard } from "./domain/devices/usb.js";
export type { Video } from "./domain/devices/video.js";
export { VIRTIO_MODELS, type VirtioOptions } from "./domain/devices/virtio.js";
export { activeVcpus, type DomainDefinition, domainXml } from "./domain/domain.js";
export { type Sysinfo, sysinfoXml } from "./domain/firmware.js";
export * from "./domain/image-chain.js";
export * from "./domain/labels.js";
export { lockedResources } from "./domain/locked-resources.js";
export type { MemoryDevice } from "./domain/memory.js";
export * from "./domain/metadata.js";
export * from "./domain/moments.js";
export * from "./domain/placement.js";
export * from "./domain/platform.js";
export { isUserAlias } from "./domain/rules.js";
export { limitKib } from "./domain/tuning.js";
export * from "./domain/tuning-params.js";
export * from "./domain/vcpus.js";
export * from "./domain/views.js";
export { checkName } from "./identity.js";
export * from "./interface/interface.js";
export type { InterfaceProtocol } from "./interface/protocol.js";
export { type Bandwidth, bandwidthParams, type Rate, tunedBandwidth } from "./network/bandwidth.js";
export * from "./network/ip.js";
export { linkName } from "./network/names.js";
export {
  carrierOf,
  type NetworkDefinition,
  type NetworkIp,
  networkXml,
  subnetOf,
} from "./network/network.js";
export type { DhcpHost, DhcpRange } from "./network/parts.js";
export { checkFunctionPool } from "./network/pool-rules.js";
export { macvtapMode, type NetworkPortDefinition, networkPortXml } from "./network/port.js";
export { forwardedPorts, type PortForward } from "./network/port-forward.js";
export { leaseSeconds } from "./network/rules.js";
export * from "./network/update.js";
export { functionVlan, type Vlan } from "./network/virtual-function.js";
export * from "./node-device.js";
export {
  type FilterBinding,
  type FilterDefinition,
  type FilterReference,
  filterBindingXml,
  filterXml,
  protocolOfChain,
} from "./nwfilter/filter.js";
export * from "./nwfilter/instantiate.js";
export { ConnectionState, ETHER_TYPES, IP_PROTOCOLS } from "./nwfilter/values.js";
export { type PciLocation, parsePciName, pciName } from "./pci-location.js";
export * from "./secret.js";
export { type Encryption, passphraseOf, type SecretReference } from "./storage/encryption.js";
export {
  type ByteSize,
  type Permissions,
  POOL_TYPES,
  type PoolDefinition,
  type PoolSource,
  poolSourceXml,
  poolXml,
  SOURCE_FORMATS,
} from "./storage/pool.js";
export * from "./storage/volume.js";
export { bytesPer } from "./units.js";
export { DocumentFormat } from "./xml/document.js";
export { decodeDocument, EncodingError } from "./xml/encoding.js";
export { formatXml } from "./xml/format.js";
export { xmlFromJson, xmlToJson } from "./xml/json.js";
export {
  ALWAYS_WITHIN_LIMITS,
  limitsBeside,
  MAX_XML_BYTES,
  XML_LIMITS,
  XmlMeter,
  type XmlSize,
} from "./xml/limits.js";
export { parseXml } from "./xml/parse.js";
export { macAddress } from "./xml/scalars.js";
export { childAt, childrenOf, isElement, tag, textOf, type XmlElement, type XmlNode } from "./xml/tree.js";
