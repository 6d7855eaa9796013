// NBD clients that are killed, or break the protocol, at every stage of a connection.
#pragma once

#include <string>

#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {

// Encodes the header of an NBD request.
std::string request_header(uint16_t command, uint64_t offset, uint32_t length, uint16_t flags = 0);
// Writes to the client's socket directly, bypassing libnbd. Bytes that the socket cannot take at
// once are dropped.
void send_raw(const Nbd& client, std::string_view bytes);
// Sends `count` reads of the size of `buffer`, and does not wait for the replies. `buffer` must
// outlive the client.
void queue_reads(const Nbd& client, std::string& buffer, int count);

class RudeClients {
 public:
  static constexpr const char* kDisk = "rude";
  static constexpr int kKinds = 11;

  // Imports the disk kDisk for the clients to use. Those that break the handshake always connect to
  // the store's Unix socket, whatever URI run_next() is given.
  RudeClients(const Sandbox& box, uint64_t seed);

  // Runs one client against `uri`, which must lead to kDisk. Calls cycle through the kKinds kinds.
  void run_next(const std::string& uri);

 private:
  void kill_copy(const std::string& from, const std::string& to);
  void break_handshake(bool with_damage);
  void break_requests(const std::string& uri, int kind);

  const Sandbox& box_;
  Random random_;
  int next_kind_ = 0;
};

}  // namespace vdisk::test
