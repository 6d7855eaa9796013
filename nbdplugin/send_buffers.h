#pragma once

namespace vdisk::nbdplugin {

// Lets each client's Unix socket hold several large replies, as far as net.core.wmem_max allows.
// By default, server and client wake each other five times for a MiB. TCP tunes itself.
void widen_send_buffers();

}  // namespace vdisk::nbdplugin
