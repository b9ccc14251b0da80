import { linkOffloads } from "@virtbus/host";
import type { Kind } from "./kind.js";

export const net: Kind = {
  type: "net",
  folder: "class/net",
  name: (device) => (device.has("ifindex") ? ["net", device.name, device.text("address")] : undefined),
  describe(device) {
    const [state, speed = 0] = [device.text("operstate"), device.number("speed")];
    return {
      type: "net",
      interface: device.name,
      // Tunnels and InfiniBand have addresses that are no MAC.
      address: device.text("address")?.match(/^\w\w(:\w\w){5}$/)?.[0],
      speed: state === "up" && speed > 0 ? speed : undefined,
      state,
      features: linkOffloads(device.name),
      wireless: device.has("phy80211") || device.has("wireless"),
    };
  },
};
