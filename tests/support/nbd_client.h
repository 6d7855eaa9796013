// The NBD client with which tests play the part of a guest.
#pragma once

#include <libnbd.h>

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace vdisk::test {

// The last error of libnbd on this thread. `number` is its errno.
struct NbdError : std::runtime_error {
  NbdError();
  int number;
};

// A libnbd connection whose methods throw NbdError. Strict mode is off, so it also sends requests
// that the server must refuse, such as a write to a snapshot.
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
  // Returns the "base:allocation" extents as a flat list: length, state, length, state and so on.
  std::vector<uint32_t> block_status(uint64_t offset, uint64_t length, uint32_t flags = 0) const;

 private:
  std::unique_ptr<nbd_handle, void (*)(nbd_handle*)> handle_;
};

// Returns the errno of the NbdError that `call` throws, or zero if it throws none.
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
