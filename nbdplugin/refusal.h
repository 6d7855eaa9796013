// Tells an NBD client why the server will not serve it.
#pragma once

#include <string_view>

namespace vdisk::nbdplugin {

// Starts NBD's handshake on `socket`, and answers the client's options with an error that carries
// `reason`, which qemu prints. It gives up on a client that takes over 200 ms.
void send_refusal(int socket, std::string_view reason);

}  // namespace vdisk::nbdplugin
