#include "base/result.h"

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <system_error>

namespace vdisk::inline base {
namespace {

Code code_of(int number) {
  switch (number) {
    case ENOENT:
    case ENOTDIR:
      return Code::kNotFound;
    case EEXIST:
      return Code::kExists;
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
      return Code::kNoSpace;
    case EACCES:
    case EPERM:
      return Code::kDenied;
    case EBUSY:
      return Code::kBusy;
    case EMFILE:
    case ENFILE:
    case ENOMEM:
    case ENOBUFS:
      return Code::kExhausted;
    default:
      return Code::kIo;
  }
}

}  // namespace

Failure fail_errno(int number, std::string_view what) {
  return fail(code_of(number), "{}: {}", what, std::generic_category().message(number));
}

Failure fail_in(std::string_view context, const Error& error) {
  return fail(error.code, "{}: {}", context, error.message);
}

void check_failed(const char* condition, const char* file, int line) {
  fmt::print(stderr, "vdisk: internal error: {} is false at {}:{}\n", condition, file, line);
  std::abort();
}

}  // namespace vdisk::inline base
