#include "cli/framework/remote_store.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>

#include "base/child.h"
#include "base/ids.h"
#include "base/size.h"
#include "base/text.h"
#include "cli/reports/render.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

Result<std::string> read_rest(const ByteSource& source) {
  constexpr size_t kLongest = 64 * kMiB;
  std::string text;
  for (std::string part(64 * kKiB, '\0'); text.size() < kLongest;) {
    const size_t length = VDISK_TRY(source(part));
    text.append(part, 0, length);
    if (length < part.size()) return text;
  }
  return fail(Code::kIo, "its answer does not end");
}

// Reads one disk from the output of 'vdisk mirror probe'. Throws if the JSON has another shape.
Result<blockdev::Info> disk_of(const Json& json) {
  blockdev::Info disk;
  disk.name = json.at("name");
  disk.settings.read_only = json.at("readonly");
  for (const Json& entry : json.at("snapshots")) {
    blockdev::Info& snapshot = disk.snapshots.emplace_back();
    snapshot.id.snapshot = entry.at("name");
    VDISK_TRY(vdiskmap::check_name(snapshot.id.snapshot));
    snapshot.lineage.id = {parse_id(entry.at("id").get<std::string>())};
  }
  return disk;
}

}  // namespace

Result<RemoteStore> RemoteStore::make(const std::string& command, const std::string& timeout) {
  if (command.find_first_not_of(" \t\n") == std::string::npos)
    return fail(Code::kInvalid,
                "no command reaches the other store; give one like 'ssh HOST vdisk'");
  return RemoteStore(command, VDISK_TRY(parse_seconds(timeout)));
}

Status RemoteStore::run_with_pipes(const Words& words, const Exchange& exchange) const {
  Words command{"/bin/sh", "-c", command_ + " \"$@\"", "sh"};
  command.insert(command.end(), words.begin(), words.end());
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return fail_errno(errno, "cannot make a pipe");
  UniqueFd child_input(ends[0]);
  UniqueFd input(ends[1]);
  UniqueFd output;
  const auto child = VDISK_TRY(Child::start(command, {.in = child_input.get()}, output));
  child_input.reset();
  for (const int fd : {input.get(), output.get()}) ::fcntl(fd, F_SETFL, O_NONBLOCK);

  const std::string name = quote(command_);
  // Whether the command has closed its end of a pipe. If so, its exit code and its standard error
  // explain a failure better than the broken pipe does.
  bool has_ended = false;
  uint64_t moved = 0;
  const auto count = [&](size_t bytes) {
    if (progress_ != nullptr) progress_->update(moved += bytes, std::nullopt);
  };
  const ByteSink sink = [&](std::string_view bytes) {
    count(bytes.size());
    Status written = write_all(input.get(), bytes, name, patience_);
    has_ended = !written && !written.is(Code::kUnavailable);
    return written;
  };
  const ByteSource source = [&](std::span<char> buffer) {
    auto length = read_all(output.get(), buffer, name, patience_);
    has_ended = length && *length < buffer.size();
    count(length.value_or(0));
    return length;
  };
  Status exchanged = exchange(sink, [&] { input.reset(); }, source);
  if (!exchanged && !has_ended) return exchanged;
  input.reset();
  VDISK_TRY(read_rest(source));
  if (child->is_running_after(patience_))
    return fail(Code::kUnavailable, "{} stood still instead of ending", name);
  if (child->exit_code() == 0) return exchanged;
  const std::string error_line = child->last_error_line();
  if (error_line.empty())
    return fail(Code::kIo, "{} failed: it ended with status {}", name, child->exit_code());
  // The remote vdisk's error may suggest a command. This store has disks and snapshots of the same
  // names, so the user must be told not to run that command here.
  const bool has_advice =
      error_line.find("vdisk: ") != std::string::npos && error_line.find("; ") != std::string::npos;
  return fail(Code::kIo, "{} failed: {}{}", name, error_line,
              has_advice ? " (that is about the other store: do it there, not in this one)" : "");
}

Result<std::string> RemoteStore::run(const Words& words) const {
  std::string answer;
  VDISK_TRY(run_with_output(words, [&](const ByteSource& source) -> Status {
    answer = VDISK_TRY(read_rest(source));
    return {};
  }));
  return answer;
}

Status RemoteStore::make_read_only(const std::string& disk) const {
  VDISK_TRY(run({"set", disk, "readonly=on"}));
  return {};
}

Status RemoteStore::snapshot(const std::string& ref) const {
  VDISK_TRY(run({"snapshot", ref}));
  return {};
}

Status RemoteStore::receive(const std::string& disk,
                            const std::function<Status(const ByteSink&)>& write) const {
  return run_with_pipes({"receive", disk, "--mirror"}, [&](const ByteSink& sink, const auto&,
                                                           const auto&) { return write(sink); });
}

Status RemoteStore::send(const std::string& since, const std::string& ref,
                         const std::function<Status(const ByteSource&)>& read) const {
  return run_with_output({"send", ref, "--since", since}, read);
}

Status RemoteStore::run_with_output(const Words& words,
                                    const std::function<Status(const ByteSource&)>& read) const {
  return run_with_pipes(words, [&](const auto&, const auto& end_input, const ByteSource& source) {
    end_input();
    return read(source);
  });
}

Result<std::vector<blockdev::Info>> RemoteStore::probe(const Words& disks) const {
  Words words{"mirror", "probe"};
  words.insert(words.end(), disks.begin(), disks.end());
  const std::string answer = VDISK_TRY(run(words));
  try {
    std::vector<blockdev::Info> found;
    const Json parsed = Json::parse(answer);
    for (const Json& disk : parsed.get_ref<const Json::array_t&>())
      found.push_back(VDISK_TRY(disk_of(disk)));
    return found;
  } catch (const Json::exception&) {
    return fail(Code::kIo,
                "{} answers {}, which is not vdisk's; give a command like 'ssh HOST vdisk'",
                quote(command_), quote(answer.substr(0, 60)));
  }
}

}  // namespace vdisk::cli
