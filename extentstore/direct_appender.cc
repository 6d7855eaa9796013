#include "extentstore/direct_appender.h"

#include <algorithm>
#include <array>
#include <vector>

namespace vdisk::extentstore {

Status DirectAppender::append(File& file, uint64_t offset, std::span<const iovec> parts) {
  const uint64_t kept = offset % File::kPage;
  if (std::exchange(end_, 0) != offset) {
    last_page_.resize(kept);
    if (file.read(offset - kept, last_page_).value_or(SIZE_MAX) != kept)
      return file.write_parts(offset, parts);
  }
  static constexpr std::array<char, File::kPage> kZeroes{};
  const uint64_t end = offset + size_of(parts);
  std::vector<iovec> pages{{last_page_.data(), kept}};
  pages.insert(pages.end(), parts.begin(), parts.end());
  pages.push_back({const_cast<char*>(kZeroes.data()), -end % File::kPage});
  VDISK_TRY(file.write_direct(offset - kept, pages));

  std::string last_page(end % File::kPage, '\0');
  size_t left = last_page.size();
  for (auto part = std::next(pages.rbegin()); left > 0; ++part) {
    const size_t count = std::min(left, part->iov_len);
    left -= count;
    std::copy_n(static_cast<const char*>(part->iov_base) + part->iov_len - count, count,
                &last_page[left]);
  }
  last_page_ = std::move(last_page);
  end_ = end;
  return {};
}

}  // namespace vdisk::extentstore
