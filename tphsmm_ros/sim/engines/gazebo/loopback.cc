// Preloaded into Gazebo's programs, to keep them on this machine. Whatever GAZEBO_IP says, they
// listen on every interface, and the window looks for models online.

#include <dlfcn.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstring>

namespace
{
template<typename Function>
Function * Original(Function *, const char * name)
{
  return reinterpret_cast<Function *>(dlsym(RTLD_NEXT, name));
}

bool LeavesTheMachine(const sockaddr * address)
{
  if (address->sa_family == AF_INET) {
    const auto host = ntohl(reinterpret_cast<const sockaddr_in *>(address)->sin_addr.s_addr);
    return host >> 24 != IN_LOOPBACKNET;
  }
  return address->sa_family == AF_INET6 &&
         !IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6 *>(address)->sin6_addr);
}
}  // namespace

extern "C" int bind(int socket, const sockaddr * address, socklen_t size) noexcept
{
  sockaddr_storage local{};
  if (size <= sizeof local && LeavesTheMachine(address)) {
    std::memcpy(&local, address, size);
    if (local.ss_family == AF_INET) {
      reinterpret_cast<sockaddr_in &>(local).sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    } else {
      reinterpret_cast<sockaddr_in6 &>(local).sin6_addr = in6addr_loopback;
    }
    address = reinterpret_cast<const sockaddr *>(&local);
  }
  return Original(bind, "bind")(socket, address, size);
}

extern "C" int connect(int socket, const sockaddr * address, socklen_t size)
{
  if (LeavesTheMachine(address)) {
    errno = ENETUNREACH;
    return -1;
  }
  return Original(connect, "connect")(socket, address, size);
}

extern "C" int getaddrinfo(
  const char * host, const char * service, const addrinfo * hints, addrinfo ** result)
{
  addrinfo local = hints ? *hints : addrinfo{};
  if (host && std::strcmp(host, "localhost") != 0) local.ai_flags |= AI_NUMERICHOST;
  // This flag finds no address at all on a machine that has only loopback.
  local.ai_flags &= ~AI_ADDRCONFIG;
  return Original(getaddrinfo, "getaddrinfo")(host, service, &local, result);
}
