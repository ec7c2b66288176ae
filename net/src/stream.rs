//! Moving frames over one connection with as few system calls and copies as possible.

use std::cell::RefCell;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, BufReader, Interest};
use tokio::net::TcpStream;

use crate::frame::{Incoming, Outgoing, QUICK_COPY};

/// The most slices that one system call takes (`IOV_MAX`).
const MAX_SLICES: usize = 1024;

/// How much is copied or encrypted ahead of one system call.
pub(crate) const WRITE_BYTES: usize = 128 << 10;

thread_local! {
    /// Holds nothing between calls, so the parties on a thread share it and it stays in cache.
    static SCRATCH: RefCell<Vec<u8>> = RefCell::new(vec![0; WRITE_BYTES]);
}

/// A connection that has a buffer of its own to read from: TLS, or a pipe in memory.
pub(crate) trait Buffered: AsyncBufRead + AsyncWrite + Unpin + Send + Sync {
    /// The socket under a TLS connection.
    fn socket(&mut self) -> Option<&mut TcpStream> {
        None
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Buffered for BufReader<T> {}

pub(crate) enum Stream {
    /// `early` is the first byte of the next frame, if the last read brought it along.
    Tcp {
        socket: TcpStream,
        early: Option<u8>,
    },
    Buffered(Box<dyn Buffered>),
}

impl Stream {
    /// Sends some of `frame`, or flushes it once it is all written.
    pub fn poll_send(&mut self, cx: &mut Context, frame: &mut Outgoing) -> Poll<io::Result<()>> {
        let (writer, piece, pieces): (Pin<&mut (dyn AsyncWrite + Unpin)>, _, _) = match self {
            Self::Tcp { socket, .. } => (Pin::new(socket), usize::MAX, MAX_SLICES),
            Self::Buffered(stream) => (Pin::new(stream), QUICK_COPY, WRITE_BYTES / QUICK_COPY),
        };
        if frame.cursor.left == 0 {
            ready!(writer.poll_flush(cx))?;
            frame.unflushed = false;
            return Poll::Ready(Ok(()));
        }
        let written = ready!(if frame.cursor.coalesce {
            SCRATCH.with_borrow_mut(|scratch| {
                let length = frame.gather(scratch);
                if length <= piece {
                    return writer.poll_write(cx, &scratch[..length]);
                }
                let parts: Vec<_> = scratch[..length].chunks(piece).map(IoSlice::new).collect();
                writer.poll_write_vectored(cx, &parts)
            })
        } else {
            let parts = frame.rest().flat_map(|part| part.chunks(piece)).take(pieces);
            let parts: Vec<_> = parts.map(IoSlice::new).collect();
            writer.poll_write_vectored(cx, &parts)
        })?;
        if written == 0 {
            return Poll::Ready(Err(ErrorKind::WriteZero.into()));
        }
        frame.advance(written);
        Poll::Ready(Ok(()))
    }

    /// Receives some of `frame`.
    pub fn poll_receive(&mut self, cx: &mut Context, frame: &mut Incoming) -> Poll<io::Result<()>> {
        let received = match self {
            Self::Tcp { socket, early } => match early.take() {
                Some(byte) => frame.scatter(&[byte]),
                None => loop {
                    ready!(socket.poll_read_ready(cx))?;
                    match read_socket(socket, frame, early) {
                        Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                        outcome => break outcome?,
                    }
                },
            },
            Self::Buffered(stream) => {
                let taken = frame.scatter(ready!(Pin::new(&mut *stream).poll_fill_buf(cx))?);
                Pin::new(stream).consume(taken);
                taken
            }
        };
        Poll::Ready(if received == 0 { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(()) })
    }
}

/// Reads once, asking for one byte more than the frame. A short read then proves the socket empty,
/// which saves the next exchange a system call that would only say so.
fn read_socket(
    socket: &TcpStream,
    frame: &mut Incoming,
    early: &mut Option<u8>,
) -> io::Result<usize> {
    let left = frame.cursor.left;
    if frame.cursor.coalesce {
        return SCRATCH.with_borrow_mut(|scratch| {
            let asked = scratch.len().min(left + 1);
            let count =
                read_noting_empty(socket, asked, || socket.try_read(&mut scratch[..asked]))?;
            *early = (count > left).then(|| scratch[left]);
            Ok(frame.scatter(&scratch[..count]))
        });
    }
    let mut spare = [0];
    let parts = frame.rest().chain([&mut spare[..]]).take(MAX_SLICES);
    let mut parts: Vec<_> = parts.map(IoSliceMut::new).collect();
    let asked = parts.iter().map(|part| part.len()).sum();
    let count = read_noting_empty(socket, asked, || socket.try_read_vectored(&mut parts))?;
    *early = (count > left).then_some(spare[0]);
    frame.advance(count.min(left));
    Ok(count)
}

/// Runs `read`, and has tokio forget that the socket is readable if it came up short.
fn read_noting_empty(
    socket: &TcpStream,
    asked: usize,
    read: impl FnOnce() -> io::Result<usize>,
) -> io::Result<usize> {
    let mut short = None;
    let outcome = socket.try_io(Interest::READABLE, || match read()? {
        // Only epoll promises a new event for whatever arrives after a short read.
        count if cfg!(target_os = "linux") && 0 < count && count < asked => {
            short = Some(count);
            Err(ErrorKind::WouldBlock.into())
        }
        count => Ok(count),
    });
    short.map_or(outcome, Ok)
}
