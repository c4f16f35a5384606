// Files and variables, which libpq reaches through the C runtime and in the ANSI code page. The
// addon and libpq must share one C runtime.
#include <uv.h>
// These need windows.h.
#include <fcntl.h>
#include <io.h>
#include <sddl.h>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <memory>
#include <mutex>
#include <system_error>

#include "platform/platform.h"

namespace pqlane {
namespace {

/** Full access for the system, the administrators and the owner, and nothing inherited. */
constexpr wchar_t kOwnerOnly[] = L"D:P(A;;FA;;;SY)(A;;FA;;;BA)(A;;FA;;;OW)";

constexpr const wchar_t* kPathVariables[] = {L"PGPASSFILE",    L"PGSERVICEFILE", L"PGSSLCERT",
                                             L"PGSSLCRL",      L"PGSSLCRLDIR",   L"PGSSLKEY",
                                             L"PGSSLROOTCERT", L"PGSYSCONFDIR"};

std::wstring Decode(const std::string& text, UINT page = CP_UTF8) {
  const int size = static_cast<int>(text.size());
  std::wstring wide(text.size(), L'\0');
  wide.resize(MultiByteToWideChar(page, 0, text.data(), size, wide.data(), size));
  return wide;
}

std::string Encode(const std::wstring& wide, UINT page = CP_UTF8) {
  const int size = static_cast<int>(wide.size());
  std::string text(4 * wide.size(), '\0');
  text.resize(
      WideCharToMultiByte(page, 0, wide.data(), size, text.data(), 4 * size, nullptr, nullptr));
  return text;
}

/** The 8.3 form of a path, which is ASCII. Empty if there is no such file. */
std::wstring ShortPath(const std::wstring& path) {
  std::wstring form(GetShortPathNameW(path.c_str(), nullptr, 0), L'\0');
  const DWORD size = static_cast<DWORD>(form.size());
  form.resize(std::min(size, GetShortPathNameW(path.c_str(), form.data(), size)));
  return form;
}

/** The process's variables that begin with PG, by their names in capitals. */
std::map<std::wstring, std::wstring> ProcessVariables() {
  const std::unique_ptr<wchar_t, decltype(&FreeEnvironmentStringsW)> block(GetEnvironmentStringsW(),
                                                                           FreeEnvironmentStringsW);
  std::map<std::wstring, std::wstring> variables;
  for (const wchar_t* entry = block.get(); entry && *entry; entry += wcslen(entry) + 1) {
    const wchar_t* const equals = wcschr(entry, L'=');
    if (!equals || _wcsnicmp(entry, L"PG", 2) != 0) continue;
    std::wstring name(entry, equals);
    CharUpperW(name.data());
    variables[name] = equals + 1;
  }
  return variables;
}

/** Sets the C runtime's copy of a variable, or removes it if `value` is empty. True if it changed.
 */
bool SetRuntimeVariable(const std::wstring& name, const std::string& value) {
  const char* const current = std::getenv(Encode(name).c_str());
  return value != (current ? current : "") && _putenv_s(Encode(name).c_str(), value.c_str()) == 0;
}

}  // namespace

FILE* OpenPrivateLog(const std::string& path) {
  SECURITY_ATTRIBUTES security{sizeof security, nullptr, FALSE};
  HANDLE handle = INVALID_HANDLE_VALUE;
  const bool described = ConvertStringSecurityDescriptorToSecurityDescriptorW(
      kOwnerOnly, SDDL_REVISION_1, &security.lpSecurityDescriptor, nullptr);
  const std::unique_ptr<void, decltype(&LocalFree)> owner(security.lpSecurityDescriptor, LocalFree);
  if (described) {
    handle = CreateFileW(Decode(path).c_str(), FILE_APPEND_DATA | FILE_READ_ATTRIBUTES,
                         FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE, &security,
                         OPEN_ALWAYS, FILE_ATTRIBUTE_NORMAL, nullptr);
  }
  if (handle == INVALID_HANDLE_VALUE) {
    throw std::system_error(static_cast<int>(GetLastError()), std::system_category());
  }
  const int fd = _open_osfhandle(reinterpret_cast<intptr_t>(handle), _O_WRONLY | _O_NOINHERIT);
  if (FILE* const file = fd < 0 ? nullptr : _fdopen(fd, "wb")) return file;
  fd < 0 ? CloseHandle(handle) : _close(fd);
  throw std::system_error(ERROR_TOO_MANY_OPEN_FILES, std::system_category());
}

// This runtime takes line buffering to mean full buffering.
void WriteByLine(FILE* file, char*, size_t) { std::setvbuf(file, nullptr, _IONBF, 0); }

std::string PathForLibpq(const std::string& path) {
  const std::wstring wide = Decode(path);
  for (const std::wstring& form : {wide, ShortPath(wide)}) {
    const std::string ansi = Encode(form, CP_ACP);
    if (!form.empty() && Decode(ansi, CP_ACP) == form) return ansi;
  }
  return path;
}

// The C runtime copies the environment when it loads, and `process.env` changes only the original.
void ShareEnvironment() {
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  const auto variables = ProcessVariables();

  std::vector<std::wstring> removed;
  for (char** entry = _environ; entry && *entry; entry++) {
    std::wstring name = Decode(std::string(*entry, strcspn(*entry, "=")));
    CharUpperW(name.data());
    if (name.rfind(L"PG", 0) == 0 && variables.count(name) == 0) removed.push_back(name);
  }
  for (const std::wstring& name : removed) SetRuntimeVariable(name, "");

  for (const auto& [name, value] : variables) {
    const bool is_path = std::count(std::begin(kPathVariables), std::end(kPathVariables), name) > 0;
    if (!SetRuntimeVariable(name, is_path ? PathForLibpq(Encode(value)) : Encode(value))) continue;
    // The runtime writes its value back to the process, read as if it were ANSI.
    SetEnvironmentVariableW(name.c_str(), value.c_str());
  }
}

}  // namespace pqlane
