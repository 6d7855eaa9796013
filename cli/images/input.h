#pragma once

#include <memory>
#include <optional>
#include <string>

#include "cli/images/image_file.h"

namespace vdisk::cli {

// One layer of what is being imported: a file, a pipe, a download, or what a compressed stream or
// an archive's member holds. It shows its first bytes before it is read, and is read once, with
// either next() or read(). next() gives large aligned chunks, whatever the source's are like.
class Input final : public Source {
 public:
  struct Names {
    std::string shown;      // For messages.
    std::string file_name;  // Only ever a hint of what the content is.
  };

  // The source's chunks may have any length.
  static Result<std::unique_ptr<Input>> open(std::unique_ptr<Source> source, Names names);
  static Result<std::unique_ptr<Input>> open(ImageFile file);
  // `path` may be "-".
  static Result<std::unique_ptr<Input>> open_path(const std::string& path);

  const Names& names() const { return names_; }
  const std::string& name() const { return names_.shown; }
  // The first kHeadSize bytes, or all if there are fewer.
  std::string_view head() const { return head_; }
  // The last bytes, once the end has been reached: enough for a zip's last record.
  std::string_view tail() const { return tail_; }
  // Set if the bytes can also be read in any order.
  const std::optional<ImageFile>& file() const { return file_; }

  Result<std::optional<node::Chunk>> next() override;
  uint64_t size() override { return source_->size(); }
  std::optional<uint64_t> known_size() override;
  // The next bytes, with holes as zeroes. They are good until the next call, and empty at the end.
  Result<std::string_view> read();
  // All that is left, or about `limit` bytes if that is less.
  Result<std::string> read_text(size_t limit);

 private:
  Input(std::unique_ptr<Source> source, Names names)
      : source_(std::move(source)), names_(std::move(names)) {}

  // Makes `rest_` hold bytes. False at the end.
  Result<bool> pull();
  // Extends `buffer_` with the bytes that lie before `end`.
  Status fill(uint64_t end);
  Result<std::optional<node::Chunk>> gather();
  void extend_tail(const node::Chunk& chunk);

  const std::unique_ptr<Source> source_;
  const Names names_;
  std::optional<ImageFile> file_;
  std::string head_;
  std::string tail_;
  uint64_t tail_end_ = 0;

  node::Chunk rest_;  // What is left of the source's last chunk.
  bool ended_ = false;
  std::string buffer_;
  uint64_t buffer_offset_ = 0;
  bool buffer_given_ = false;

  node::Chunk unread_;  // For read(): the chunk that follows a hole.
  uint64_t read_offset_ = 0;
  std::string zeroes_;
};

// What `name` ends with after its last dot, in lowercase.
std::string extension_of(std::string_view name);

// Says that the input is cut or damaged, and why.
Failure damaged(const std::string& name, std::string_view cause);

// Passes on a stream that is taken for a raw disk. The footer of a fixed VHD is left out, and a
// stream that turns out to be a DMG fails.
std::unique_ptr<Source> raw_stream(std::unique_ptr<Input> input);

}  // namespace vdisk::cli
