#include "tests/support/nbd_client.h"

namespace vdisk::test {
namespace {

int64_t checked(int64_t result) {
  if (result < 0) throw NbdError();
  return result;
}

int collect(void* into, const char* /*context*/, uint64_t /*offset*/, uint32_t* entries,
            size_t count, int* /*error*/) {
  static_cast<std::vector<uint32_t>*>(into)->assign(entries, entries + count);
  return 0;
}

}  // namespace

NbdError::NbdError() : std::runtime_error(nbd_get_error()), number(nbd_get_errno()) {}

Nbd::Nbd(const std::string& uri) : handle_(nbd_create(), nbd_close) {
  checked(nbd_set_strict_mode(get(), 0));
  checked(nbd_set_uri_allow_local_file(get(), true));
  checked(nbd_add_meta_context(get(), LIBNBD_CONTEXT_BASE_ALLOCATION));
  checked(nbd_connect_uri(get(), uri.c_str()));
}

uint64_t Nbd::size() const { return checked(nbd_get_size(get())); }

std::string Nbd::read(uint64_t offset, uint64_t length) const {
  std::string bytes(length, '?');
  checked(nbd_pread(get(), bytes.data(), length, offset, 0));
  return bytes;
}

void Nbd::write(uint64_t offset, std::string_view bytes, uint32_t flags) const {
  checked(nbd_pwrite(get(), bytes.data(), bytes.size(), offset, flags));
}

void Nbd::zero(uint64_t offset, uint64_t length, uint32_t flags) const {
  checked(nbd_zero(get(), length, offset, flags));
}

void Nbd::trim(uint64_t offset, uint64_t length, uint32_t flags) const {
  checked(nbd_trim(get(), length, offset, flags));
}

void Nbd::flush() const { checked(nbd_flush(get(), 0)); }

std::vector<uint32_t> Nbd::block_status(uint64_t offset, uint64_t length, uint32_t flags) const {
  std::vector<uint32_t> entries;
  checked(nbd_block_status(get(), length, offset, {collect, &entries, nullptr}, flags));
  return entries;
}

}  // namespace vdisk::test
