#include "cli/framework/config.h"

#include <fcntl.h>
#include <toml++/toml.h>

#include <algorithm>

#include "base/net/tcp.h"
#include "base/size.h"
#include "base/stream_io.h"
#include "base/text.h"
#include "base/unique_fd.h"
#include "node/store/tunables.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

// A value may be an integer or a string. Either is returned as text, to be parsed like an option.
Result<std::string> text_of(const toml::node& value) {
  if (const auto* const number = value.as_integer()) return std::to_string(number->get());
  const auto* const text = value.as_string();
  if (text != nullptr && !text->get().empty() && text->get().find('\0') == std::string::npos)
    return text->get();
  return fail(Code::kInvalid, "give some text, in quotes");
}

Status read_mirror_key(std::string_view key, const toml::node& value, MirrorConfig& mirror) {
  if (key == "disks") {
    if (!value.is_array()) return fail(Code::kInvalid, R"(give a list, like ["vm1", "vm2"])");
    for (const toml::node& disk : *value.as_array())
      VDISK_TRY(vdiskmap::check_name(mirror.disks.emplace_back(VDISK_TRY(text_of(disk)))));
  } else if (key == "name") {
    VDISK_TRY(vdiskmap::check_name(mirror.name = VDISK_TRY(text_of(value))));
  } else if (key == "to") {
    mirror.command = VDISK_TRY(text_of(value));
  } else if (key == "every" || key == "timeout") {
    VDISK_TRY(parse_seconds((key == "every" ? mirror.every : mirror.timeout) =
                                VDISK_TRY(text_of(value))));
  } else {
    return fail(
        Code::kInvalid,
        "a mirror has no such key; use name, to, disks, every or timeout, and put the node's "
        "keys before the first [[mirror]]");
  }
  return {};
}

class ConfigReader {
 public:
  explicit ConfigReader(std::string path) : path_(std::move(path)) {}

  Result<Config> read() {
    const toml::table table = VDISK_TRY(parse());
    VDISK_TRY(
        for_each(table, [&](auto key, const toml::node& value) { return read_key(key, value); }));
    bool has_security_choice = false;
    for (const char* key : {"tls-certificates", "tls-psk", "insecure"}) {
      const toml::node* const value = table.get(key);
      if (value == nullptr || (value->is_boolean() && !config_.tcp.insecure)) continue;
      if (std::exchange(has_security_choice, true))
        return error_at(*value, key, "give only one of tls-certificates, tls-psk and insecure");
    }
    if (const toml::array* const mirrors = table["mirror"].as_array()) {
      for (const toml::node& mirror : *mirrors) VDISK_TRY(read_mirror(*mirror.as_table()));
    }
    config_.file = path_;
    return config_;
  }

 private:
  Result<toml::table> parse() const {
    const UniqueFd file(::open(path_.c_str(), O_RDONLY | O_CLOEXEC));
    if (!file) return fail_errno(errno, "cannot open the config file " + quote(path_));
    std::string text(256 * kKiB, '\0');
    const size_t length = VDISK_TRY(read_all(file.get(), text, quote(path_)));
    if (length == text.size())
      return fail(Code::kInvalid, "{} is too long to be a config file", quote(path_));
    text.resize(length);
    if (text.find('\0') != std::string::npos)
      return fail(Code::kInvalid, "{} is in UTF-16, or is no text; save it as UTF-8", quote(path_));
    // toml++ recurses through nested tables without a limit, so a key such as a.a.a... with enough
    // dots would overflow the stack.
    for (size_t at = 0, line = 1, dots = 0; at < text.size(); ++at) {
      dots = text[at] == '\n' ? 0 : dots + (text[at] == '.' ? 1 : 0);
      line += text[at] == '\n' ? 1 : 0;
      if (dots > 1000)
        return fail(Code::kInvalid, "{}, line {}: it is too long", quote(path_), line);
    }
    try {
      return toml::parse(text);
    } catch (const toml::parse_error& error) {
      return fail(Code::kInvalid, "{}, line {}: {}; write each setting as key = \"value\"",
                  quote(path_), error.source().begin.line, error.description());
    }
  }

  Failure error_at(const toml::node& value, std::string_view key, std::string_view message) const {
    return fail(Code::kInvalid, "{}, line {}: {}: {}", quote(path_), value.source().begin.line,
                quote(key), message);
  }

  // Calls `read_one(key, value)` in the order of the file's lines, so that the first mistake in the
  // file is the one reported. Adds the line and the key to its error.
  template <typename Read>
  Status for_each(const toml::table& table, const Read& read_one) const {
    std::multimap<toml::source_index, std::pair<std::string_view, const toml::node*>> entries;
    for (const auto& [key, value] : table)
      entries.emplace(value.source().begin.line, std::pair(key.str(), &value));
    for (const auto& [line, entry] : entries) {
      if (const Status done = read_one(entry.first, *entry.second); !done)
        return error_at(*entry.second, entry.first, done.error().message);
    }
    return {};
  }

  Status read_key(std::string_view key, const toml::node& value) {
    if (key == "store" || key == "tls-certificates" || key == "tls-psk") {
      const std::string path = VDISK_TRY(text_of(value));
      if (path.starts_with('~'))
        return fail(Code::kInvalid, "no shell expands ~ here; write the path out");
      (key == "store"     ? config_.store
       : key == "tls-psk" ? config_.tcp.tls_psk
                          : config_.tcp.tls_certificates) =
          path.starts_with('/') ? path : parent_of(path_) + "/" + path;
    } else if (key == "listen") {
      config_.tcp.listen = VDISK_TRY(text_of(value));
      return check_listening_address(config_.tcp.listen, "the address");
    } else if (key == "insecure") {
      if (!value.is_boolean()) return fail(Code::kInvalid, "give true or false, without quotes");
      config_.tcp.insecure = value.value_or(false);
    } else if (key == "mirror") {
      if (!value.is_array_of_tables())
        return fail(Code::kInvalid, "start each mirror with [[mirror]]");
    } else if (const node::Tunable* const tunable = node::find_tunable(key)) {
      node::Options options;
      return tunable->apply(config_.tunables[tunable->name] = VDISK_TRY(text_of(value)), options);
    } else {
      std::string known = "store, listen, tls-certificates, tls-psk, insecure";
      for (const node::Tunable& one : node::tunables()) known += fmt::format(", {}", one.name);
      return fail(Code::kInvalid, "there is no such key; use {} or [[mirror]]", known);
    }
    return {};
  }

  Status read_mirror(const toml::table& table) {
    MirrorConfig& mirror = config_.mirrors.emplace_back();
    VDISK_TRY(for_each(table, [&](auto key, const toml::node& value) {
      return read_mirror_key(key, value, mirror);
    }));
    if (const Status sound = check_mirror(mirror); !sound)
      return error_at(table, "mirror", sound.error().message);
    if (std::ranges::count(config_.mirrors, mirror.name, &MirrorConfig::name) == 1) return {};
    return error_at(
        table, "mirror",
        fmt::format("another is named {}; give each a name of its own", quote(mirror.name)));
  }

  const std::string path_;
  Config config_;
};

}  // namespace

Result<Config> read_config_file(const std::string& path) { return ConfigReader(path).read(); }

}  // namespace vdisk::cli
