// The SoapySDR driver "tiot_virtual". SoapySDR's modules are C++ classes, so this much is C++:
// the device's settings and quirks. The air is at the other end of a Unix socket (wire.rs).
//
// Arguments:
//   air=FOLDER    holds a socket for each device that is plugged in; else $TIOT_VIRTUAL_AIR
//   serial=NAME   which of them
//   clock=HERTZ   rates are rounded to this over a whole number, as on an N210
//   short=1       reads and writes move only some of the samples
//   clip=SECONDS  so much is lost at each end of a burst
//   block=COUNT   each write is filled up with zeros to a multiple of this, as on a HackRF
//   duplex=half   it cannot receive and transmit at once; duplex=none: it cannot transmit

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <stdexcept>
#include <utility>

namespace {

using Sample = std::complex<float>;
using SoapySDR::Kwargs;
using Steady = std::chrono::steady_clock;

// A B200's default.
constexpr size_t PACKET = 2040;
constexpr size_t INBOX = 1 << 16;

struct Header {
    uint32_t count;
    uint32_t mark;  // Receiving: an overflow. Transmitting: the end of a burst.
    int64_t unixNanos;
};

int64_t unixNanos() {
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    return std::chrono::duration_cast<std::chrono::nanoseconds>(now).count();
}

std::string get(const Kwargs &args, const std::string &key, const std::string &otherwise) {
    const auto found = args.find(key);
    return found == args.end() ? otherwise : found->second;
}

struct Stream {
    int direction;
    size_t packet;
    int socket = -1;
    size_t calls = 0;
    // Receiving: what has come from the socket, and the samples left of the present message.
    std::vector<char> inbox{};
    size_t taken = 0, filled = 0, unread = 0;
    long patience = 0;
    bool overflowed = false;
    // Transmitting: the burst's samples so far, and the last of them, which a clip would take.
    size_t written = 0;
    std::vector<Sample> held{};

    bool send(const void *data, size_t size) const {
        return ::send(socket, data, size, MSG_NOSIGNAL) == ssize_t(size);
    }

    // Has `size` octets in the inbox by the deadline, also if the air stops in mid-message.
    // Gives 0, or SoapySDR's error.
    int await(size_t size, Steady::time_point deadline) {
        while (filled - taken < size) {
            inbox.resize(INBOX);
            std::memmove(inbox.data(), inbox.data() + taken, filled - taken);
            filled -= std::exchange(taken, 0);
            const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Steady::now());
            const long millis = std::max<long>(left.count(), 1);
            if (std::exchange(patience, millis) != millis) {
                const timeval limit{millis / 1000, millis % 1000 * 1000};
                ::setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
            }
            const ssize_t count = ::recv(socket, inbox.data() + filled, INBOX - filled, 0);
            if (count < 0 && errno == EINTR) continue;
            if (count < 0 && errno == EAGAIN) return SOAPY_SDR_TIMEOUT;
            if (count <= 0) return SOAPY_SDR_STREAM_ERROR;
            filled += count;
        }
        return 0;
    }

    void take(void *data, size_t size) {
        std::memcpy(data, inbox.data() + taken, size);
        taken += size;
    }

    void close() {
        if (socket >= 0) ::close(socket);
        socket = -1;
        unread = written = taken = filled = 0;
        patience = 0;
        held.clear();
    }
};

class Virtual : public SoapySDR::Device {
public:
    explicit Virtual(const Kwargs &args)
        : path(get(args, "air", "") + "/" + get(args, "serial", "")),
          duplex(get(args, "duplex", "full")),
          clock(std::stod(get(args, "clock", "0"))),
          clip(std::stod(get(args, "clip", "0"))),
          block(std::max(std::stoul(get(args, "block", "1")), 1ul)),
          stingy(get(args, "short", "0") != "0") {
        if (!std::filesystem::is_socket(path)) throw std::runtime_error("no device at " + path);
    }

    std::string getDriverKey() const override { return "tiot_virtual"; }
    size_t getNumChannels(int direction) const override {
        return direction == SOAPY_SDR_RX || duplex != "none";
    }
    bool getFullDuplex(int, size_t) const override { return duplex == "full"; }

    std::vector<std::string> listAntennas(int direction, size_t) const override {
        if (direction == SOAPY_SDR_TX) return {"TX/RX"};
        return {"TX/RX", "RX2"};
    }

    using Device::getFrequency;
    using Device::getFrequencyRange;
    using Device::getGain;
    using Device::getGainRange;
    using Device::setFrequency;
    using Device::setGain;

    SoapySDR::Range getGainRange(int direction, size_t) const override {
        return direction == SOAPY_SDR_RX ? SoapySDR::Range(0, 76, 1)
                                         : SoapySDR::Range(0, 89.75, 0.25);
    }
    void setGain(int direction, size_t, double value) override { gain[direction] = value; }
    double getGain(int direction, size_t) const override { return gain[direction]; }

    // Like UHD, it takes the nearest value that it has and does not complain.
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }
    void setFrequency(int direction, size_t, double value, const Kwargs &) override {
        center[direction] = std::clamp(value, 70e6, 6e9);
    }
    double getFrequency(int direction, size_t) const override { return center[direction]; }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{2e5, 56e6}}; }
    void setSampleRate(int direction, size_t, double value) override {
        value = std::clamp(value, 2e5, 56e6);
        rate[direction] = clock > 0 ? clock / std::max(std::round(clock / value), 1.0) : value;
    }
    double getSampleRate(int direction, size_t) const override { return rate[direction]; }

    std::vector<std::string> getStreamFormats(int, size_t) const override {
        return {SOAPY_SDR_CF32};
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &, const Kwargs &args) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("only CF32 is supported");
        const size_t packet = std::stoul(get(args, "spp", std::to_string(PACKET)));
        if (packet > PACKET) throw std::runtime_error("spp is larger than a packet");
        const size_t usable = direction == SOAPY_SDR_TX ? packet - packet % block : packet;
        return reinterpret_cast<SoapySDR::Stream *>(new Stream{direction, usable});
    }

    void closeStream(SoapySDR::Stream *handle) override {
        deactivateStream(handle, 0, 0);
        delete &own(handle);
    }

    size_t getStreamMTU(SoapySDR::Stream *handle) const override { return own(handle).packet; }

    int activateStream(SoapySDR::Stream *handle, int, long long, size_t) override {
        Stream &stream = own(handle);
        if (active > 0 && duplex == "half") return SOAPY_SDR_STREAM_ERROR;
        sockaddr_un address{};
        address.sun_family = AF_UNIX;
        path.copy(address.sun_path, sizeof address.sun_path - 1);
        const int direction = stream.direction;
        const double hello[] = {double(direction == SOAPY_SDR_TX), rate[direction],
                                center[direction], double(made)};
        stream.socket = ::socket(AF_UNIX, SOCK_STREAM, 0);
        if (::connect(stream.socket, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0 ||
            !stream.send(hello, sizeof hello)) {
            stream.close();
            return SOAPY_SDR_STREAM_ERROR;
        }
        active++;
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *handle, int, long long) override {
        if (own(handle).socket >= 0) active--;
        own(handle).close();
        return 0;
    }

    // Like UHD, it fills the whole buffer unless the time runs out, and keeps an overflow that it
    // meets on the way for the next call.
    int readStream(SoapySDR::Stream *handle, void *const *buffers, size_t wanted, int &flags,
                   long long &, long timeoutUs) override {
        Stream &stream = own(handle);
        const auto deadline = Steady::now() + std::chrono::microseconds(timeoutUs);
        if (stream.socket < 0) return SOAPY_SDR_STREAM_ERROR;
        wanted = portion(stream, wanted);
        flags = 0;
        size_t done = 0;
        while (done < wanted && !stream.overflowed) {
            const int fault = stream.await(stream.unread ? sizeof(Sample) : sizeof(Header), deadline);
            if (fault == SOAPY_SDR_TIMEOUT) break;
            if (fault) return fault;
            if (stream.unread == 0) {
                Header header;
                stream.take(&header, sizeof header);
                stream.unread = header.count;
                stream.overflowed = header.mark;
                continue;
            }
            const size_t arrived = (stream.filled - stream.taken) / sizeof(Sample);
            const size_t count = std::min({stream.unread, wanted - done, arrived});
            stream.take(static_cast<Sample *>(buffers[0]) + done, count * sizeof(Sample));
            stream.unread -= count;
            done += count;
        }
        if (done > 0) return int(done);
        if (!stream.overflowed) return SOAPY_SDR_TIMEOUT;
        stream.overflowed = false;
        return SOAPY_SDR_OVERFLOW;
    }

    int writeStream(SoapySDR::Stream *handle, const void *const *buffers, size_t offered,
                    int &flags, long long, long) override {
        Stream &stream = own(handle);
        // SoapyUHD's answer to an empty write.
        if (offered == 0) return SOAPY_SDR_TIMEOUT;
        const size_t count = portion(stream, offered);
        const bool ends = (flags & SOAPY_SDR_END_BURST) != 0 && count == offered;
        const size_t lost = size_t(clip * rate[SOAPY_SDR_TX]);
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        std::vector<Sample> &held = stream.held;

        const size_t muted = std::min(count, lost - std::min(lost, stream.written));
        held.insert(held.end(), muted, Sample());
        held.insert(held.end(), samples + muted, samples + count);
        held.insert(held.end(), (block - count % block) % block, Sample());
        stream.written = ends ? 0 : stream.written + count;
        const size_t safe = held.size() - std::min(lost, held.size());
        if (ends) std::fill(held.begin() + safe, held.end(), Sample());

        const Header header{uint32_t(ends ? held.size() : safe), ends, unixNanos()};
        if (!stream.send(&header, sizeof header) ||
            !stream.send(held.data(), header.count * sizeof(Sample)))
            return SOAPY_SDR_STREAM_ERROR;
        held.erase(held.begin(), held.begin() + header.count);
        flags = 0;
        return int(count);
    }

private:
    static Stream &own(SoapySDR::Stream *handle) { return *reinterpret_cast<Stream *>(handle); }

    // How many samples this call moves: with short=1, from one up to all.
    size_t portion(Stream &stream, size_t count) const {
        const size_t eighths = stream.calls++ * 5 % 9;
        return stingy ? std::max<size_t>(count * eighths / 8, 1) : count;
    }

    const std::string path, duplex;
    const double clock, clip;
    const size_t block;
    const bool stingy;
    // Tells the air when the device has been closed and made anew.
    const int64_t made = unixNanos();
    std::atomic<int> active{0};
    double rate[2] = {1e6, 1e6}, center[2] = {70e6, 70e6}, gain[2] = {0, 0};
};

SoapySDR::KwargsList find(const Kwargs &args) {
    const char *fallback = std::getenv("TIOT_VIRTUAL_AIR");
    const std::string air = get(args, "air", fallback ? fallback : "");
    SoapySDR::KwargsList found;
    std::error_code absent;
    for (const auto &entry : std::filesystem::directory_iterator(air, absent)) {
        const std::string serial = entry.path().filename();
        if (entry.is_socket() && get(args, "serial", serial) == serial)
            found.push_back({{"air", air}, {"serial", serial}, {"label", "Virtual " + serial}});
    }
    return found;
}

SoapySDR::Device *make(const Kwargs &args) { return new Virtual(args); }

const SoapySDR::Registry registration("tiot_virtual", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
