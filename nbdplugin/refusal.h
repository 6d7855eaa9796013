#pragma once

#include <string_view>

namespace vdisk::nbdplugin {

// Goes through NBD's handshake with a client only to tell it why it is not served; qemu prints the
// reason. Gives up on a client that takes over 200 ms.
void tell_refusal(int socket, std::string_view reason);

}  // namespace vdisk::nbdplugin
