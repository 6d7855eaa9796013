// A stream of bytes whose start can be inspected, to recognise its format, before it is read.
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
    std::string file_name;  // Used only as a hint of the format, such as by its extension.
  };

  // The source's chunks may have any length.
  static Result<std::unique_ptr<Input>> open(std::unique_ptr<Source> source, Names names);
  static Result<std::unique_ptr<Input>> open(ImageFile file);
  // `path` may be "-", for standard input.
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
  // Returns the next bytes, with holes as zeroes, or an empty view at the end. The view is valid
  // until the next call.
  Result<std::string_view> read();
  // Returns the rest of the input, but stops after the chunk that reaches `limit` bytes.
  Result<std::string> read_text(size_t limit);

 private:
  Input(std::unique_ptr<Source> source, Names names)
      : source_(std::move(source)), names_(std::move(names)) {}

  // Refills `rest_` from the source if it is empty. Returns false at the source's end.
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

// Returns the file name's extension in lowercase, such as "xz" for "disk.img.XZ".
std::string extension_of(std::string_view name);

// Makes the error which says that the input `name` is truncated or damaged.
Failure damaged(const std::string& name, std::string_view cause);

// Passes on a stream that seems to be a raw disk. Two formats show only at the end of a stream: if
// it is a fixed VHD, its footer is left out, and if it is a DMG, reading fails.
std::unique_ptr<Source> raw_stream(std::unique_ptr<Input> input);

}  // namespace vdisk::cli
