// NBD clients that are killed, or break the protocol, at every stage of a connection.
#pragma once

#include <string>

#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {

std::string request_header(uint16_t command, uint64_t offset, uint32_t length, uint16_t flags = 0);
// Past libnbd, as far as the socket takes the bytes without a wait.
void send_raw(const Nbd& client, std::string_view bytes);
// Asks for that many reads, and takes no reply. `buffer` must outlive the client.
void queue_reads(const Nbd& client, std::string& buffer, int count);

class RudeClients {
 public:
  static constexpr const char* kDisk = "rude";
  static constexpr int kKinds = 11;

  // Makes their disk. Handshakes are broken at the store's Unix socket.
  RudeClients(const Sandbox& box, uint64_t seed);

  // Runs one client, of the next kind in turn, against a `uri` of that disk.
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
