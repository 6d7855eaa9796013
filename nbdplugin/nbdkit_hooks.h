// Keeps one misbehaving client from crashing or exhausting the server for all the others.
//
// nbdkit gives a plugin no say in how it accepts, reads, writes and closes connections, which is
// where those dangers lie. So the plugin redirects nbdkit's own calls of the C library and of
// GnuTLS to hooks (see program_imports.h). The hooks ask ClientRegistry whether to accept a client,
// start a connection's worker threads only as its requests need them, and pass each worker's
// traffic through a Worker. They rely on those libraries' interfaces and on NBD's wire format, and
// not on the layout of anything in nbdkit.
#pragma once

#include "nbdplugin/client_registry.h"

namespace vdisk::nbdplugin {

// Returns false if this nbdkit does not import the expected functions. Each connection must then be
// served by a single thread. Call it before nbdkit starts threads.
[[nodiscard]] bool install_hooks();
// The hooks only pass calls on until this is called. `clients` must never be destroyed.
void start_hooks(ClientRegistry& clients);

// The client that the calling thread serves, and that thread's Worker. Both are null if nbdkit is
// not hooked. The Worker is also null on the thread that runs a connection's handshake.
Client* current_client();
Worker* current_worker();

}  // namespace vdisk::nbdplugin
