#include "evenkeel/compress/encoder.h"

#include <brotli/encode.h>
#include <libdeflate.h>
#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#include <array>
#include <new>
#include <utility>

namespace evenkeel::compress {
namespace {

/// A window of 128 KiB keeps an encoder's memory small, and is far below what browsers accept.
constexpr int window_bits = 17;
constexpr std::size_t output_step = 16384;

/// With valid parameters, the libraries fail only for lack of memory.
void require(bool has_worked) {
    if (!has_worked) throw std::bad_alloc();
}

template <typename T>
T for_step(Encoder::Then then, T more, T flush, T finish) {
    return std::array{more, flush, finish}.at(static_cast<std::size_t>(then));
}

/// libdeflate is much quicker than zlib, but takes only a whole body.
class Gzip final : public Encoder {
public:
    ~Gzip() override { deflateEnd(&stream_); }

    void write(std::string_view input, Then then, Buffer& output) override {
        then == Then::finish && !is_streaming_ ? write_whole(input, output) : write_part(input, then, output);
    }

    void reset() override {
        if (std::exchange(is_streaming_, false)) deflateReset(&stream_);
    }

private:
    static constexpr int level = 1;

    void write_whole(std::string_view input, Buffer& output) {
        if (!whole_) whole_.reset(libdeflate_alloc_compressor(level));
        require(whole_ != nullptr);
        const std::size_t room = libdeflate_gzip_compress_bound(whole_.get(), input.size());
        output.commit(
            libdeflate_gzip_compress(whole_.get(), input.data(), input.size(), output.reserve(room), room));
    }

    void write_part(std::string_view input, Then then, Buffer& output) {
        constexpr int with_gzip_header = 16;
        constexpr int memory_level = 8;
        if (stream_.state == nullptr)
            require(deflateInit2(&stream_, level, Z_DEFLATED, MAX_WBITS + with_gzip_header, memory_level,
                                 Z_DEFAULT_STRATEGY) == Z_OK);
        is_streaming_ = true;
        stream_.next_in = reinterpret_cast<const Bytef*>(input.data());
        stream_.avail_in = static_cast<uInt>(input.size());
        for (bool is_done = false; !is_done;) {
            stream_.next_out = reinterpret_cast<Bytef*>(output.reserve(output_step));
            stream_.avail_out = output_step;
            const int result = deflate(&stream_, for_step(then, Z_NO_FLUSH, Z_SYNC_FLUSH, Z_FINISH));
            output.commit(output_step - stream_.avail_out);
            is_done = stream_.avail_out != 0 || result == Z_STREAM_END;
        }
    }

    std::unique_ptr<libdeflate_compressor, decltype(&libdeflate_free_compressor)> whole_{
        nullptr, libdeflate_free_compressor};
    z_stream stream_{};
    bool is_streaming_ = false;
};

class Brotli final : public Encoder {
public:
    void write(std::string_view input, Then then, Buffer& output) override {
        if (!state_) start();
        const auto* next = reinterpret_cast<const std::uint8_t*>(input.data());
        std::size_t left = input.size();
        const auto operation =
            for_step(then, BROTLI_OPERATION_PROCESS, BROTLI_OPERATION_FLUSH, BROTLI_OPERATION_FINISH);
        for (bool is_done = false; !is_done;) {
            auto* out = reinterpret_cast<std::uint8_t*>(output.reserve(output_step));
            std::size_t room = output_step;
            require(BrotliEncoderCompressStream(state_.get(), operation, &left, &next, &room, &out,
                                                nullptr) != 0);
            output.commit(output_step - room);
            is_done = then == Then::finish ? BrotliEncoderIsFinished(state_.get()) != 0
                                           : left == 0 && BrotliEncoderHasMoreOutput(state_.get()) == 0;
        }
    }

    void reset() override { state_.reset(); }  // The library cannot reuse a state.

private:
    void start() {
        constexpr int quality = 4;
        state_.reset(BrotliEncoderCreateInstance(nullptr, nullptr, nullptr));
        require(state_ != nullptr);
        BrotliEncoderSetParameter(state_.get(), BROTLI_PARAM_QUALITY, quality);
        BrotliEncoderSetParameter(state_.get(), BROTLI_PARAM_LGWIN, window_bits);
    }

    std::unique_ptr<BrotliEncoderState, decltype(&BrotliEncoderDestroyInstance)> state_{
        nullptr, BrotliEncoderDestroyInstance};
};

class Zstd final : public Encoder {
public:
    Zstd() {
        require(context_ != nullptr);
        ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_compressionLevel, 1);
        ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_windowLog, window_bits);
    }

    void write(std::string_view input, Then then, Buffer& output) override {
        ZSTD_inBuffer in{input.data(), input.size(), 0};
        for (bool is_done = false; !is_done;) {
            ZSTD_outBuffer out{output.reserve(output_step), output_step, 0};
            const std::size_t held = ZSTD_compressStream2(
                context_.get(), &out, &in, for_step(then, ZSTD_e_continue, ZSTD_e_flush, ZSTD_e_end));
            require(ZSTD_isError(held) == 0);
            output.commit(out.pos);
            is_done = then == Then::more ? in.pos == in.size : held == 0;
        }
    }

    void reset() override { ZSTD_CCtx_reset(context_.get(), ZSTD_reset_session_only); }

private:
    std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context_{ZSTD_createCCtx(), ZSTD_freeCCtx};
};

}  // namespace

std::unique_ptr<Encoder> Encoder::make(config::Encoding encoding) {
    switch (encoding) {
        case config::Encoding::zstd: return std::make_unique<Zstd>();
        case config::Encoding::brotli: return std::make_unique<Brotli>();
        case config::Encoding::gzip: break;
    }
    return std::make_unique<Gzip>();
}

}  // namespace evenkeel::compress
