#pragma once

#include <libnbd.h>

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace vdisk::test {

struct NbdError : std::runtime_error {
  NbdError();
  int number;
};

// A libnbd connection whose calls throw NbdError. It sends even what the server said not to.
class Nbd {
 public:
  explicit Nbd(const std::string& uri);

  nbd_handle* get() const { return handle_.get(); }
  uint64_t size() const;
  std::string read(uint64_t offset, uint64_t length) const;
  void write(uint64_t offset, std::string_view bytes, uint32_t flags = 0) const;
  void zero(uint64_t offset, uint64_t length, uint32_t flags = 0) const;
  void trim(uint64_t offset, uint64_t length, uint32_t flags = 0) const;
  void flush() const;
  // Pairs of a length and its state.
  std::vector<uint32_t> block_status(uint64_t offset, uint64_t length, uint32_t flags = 0) const;

 private:
  std::unique_ptr<nbd_handle, void (*)(nbd_handle*)> handle_;
};

// The errno that `call` fails with, or zero.
template <typename Call>
int nbd_errno_of(const Call& call) {
  try {
    call();
  } catch (const NbdError& error) {
    return error.number;
  }
  return 0;
}

}  // namespace vdisk::test
