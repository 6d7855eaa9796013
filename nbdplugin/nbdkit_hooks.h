// nbdkit gives a plugin no say in how it accepts, reads, writes and ends connections, and there lie
// the ways in which one client can take the server from all: see Worker and Clients. So the plugin
// redirects nbdkit's own calls of the C library and GnuTLS to itself. That relies on those
// libraries' interfaces and on NBD's wire format, and not on the layout of anything in nbdkit.
#pragma once

#include "nbdplugin/clients.h"

namespace vdisk::nbdplugin {

// False if this nbdkit does not make the calls that are expected. Each connection must then be
// served by one thread. Call before nbdkit starts threads.
[[nodiscard]] bool install_hooks();
// The hooks do nothing until this is called. `clients` must never be destroyed.
void start_hooks(Clients& clients);

// Those of the calling thread; null where nbdkit is not hooked, or the thread is no worker.
Client* current_client();
Worker* current_worker();

}  // namespace vdisk::nbdplugin
