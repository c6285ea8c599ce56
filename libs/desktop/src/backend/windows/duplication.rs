//! Streams a monitor's frames through DXGI desktop duplication.
//! <https://learn.microsoft.com/windows/win32/direct3ddxgi/desktop-dup-api>

use std::time::Duration;

use farhand_codec::Rect;
use windows::Win32::Foundation::{HMODULE, RECT};
use windows::Win32::Graphics::Direct3D::D3D_DRIVER_TYPE_UNKNOWN;
use windows::Win32::Graphics::Direct3D11::{
    D3D11_CPU_ACCESS_READ, D3D11_MAP_READ, D3D11_MAPPED_SUBRESOURCE, D3D11_SDK_VERSION, D3D11_TEXTURE2D_DESC,
    D3D11_USAGE_STAGING, D3D11CreateDevice, ID3D11Device, ID3D11DeviceContext, ID3D11Texture2D,
};
use windows::Win32::Graphics::Dxgi::Common::{DXGI_FORMAT_B8G8R8A8_UNORM, DXGI_MODE_ROTATION_IDENTITY};
use windows::Win32::Graphics::Dxgi::{
    CreateDXGIFactory1, DXGI_ERROR_WAIT_TIMEOUT, DXGI_OUTDUPL_FRAME_INFO, DXGI_OUTDUPL_MOVE_RECT, IDXGIAdapter1,
    IDXGIFactory1, IDXGIOutput1, IDXGIOutputDuplication,
};
use windows::core::Interface;

use crate::backend::portable::capture::{FrameStream, OnFrame};
use crate::common::shared_capture::{Format, Image};

struct Duplication {
    device: ID3D11Device,
    context: ID3D11DeviceContext,
    duplication: IDXGIOutputDuplication,
    /// The texture to which each frame is copied so that it can be read. It is created for the first frame.
    staging: Option<ID3D11Texture2D>,
}

/// Returns `None` where duplication is not available, as in some virtual machines, and for a rotated monitor.
pub fn open(monitor: &xcap::Monitor) -> Option<Box<dyn FrameStream>> {
    let (adapter, output) = find_output(monitor.id().ok()?)?;
    let (device, context) = create_device(&adapter)?;

    // SAFETY: this is a call on live COM objects.
    let duplication = unsafe { output.DuplicateOutput(&device) }
        .inspect_err(|error| log::debug!("no duplication: {error}"))
        .ok()?;

    // SAFETY: this is a call on a live COM object.
    let rotation = unsafe { duplication.GetDesc() }.Rotation;
    if rotation.0 > DXGI_MODE_ROTATION_IDENTITY.0 {
        return None;
    }

    Some(Box::new(Duplication {
        device,
        context,
        duplication,
        staging: None,
    }))
}

/// The DXGI output of the monitor with this handle, and the adapter that drives it.
fn find_output(monitor_id: u32) -> Option<(IDXGIAdapter1, IDXGIOutput1)> {
    // SAFETY: these are calls on live COM objects.
    unsafe {
        let factory: IDXGIFactory1 = CreateDXGIFactory1().ok()?;
        for adapter in (0..).map_while(|index| factory.EnumAdapters1(index).ok()) {
            let output = (0..).map_while(|index| adapter.EnumOutputs(index).ok()).find(|output| {
                output
                    .GetDesc()
                    .is_ok_and(|description| description.Monitor.0 as u32 == monitor_id)
            });

            if let Some(output) = output
                && let Ok(output) = output.cast()
            {
                return Some((adapter, output));
            }
        }
    }
    None
}

fn create_device(adapter: &IDXGIAdapter1) -> Option<(ID3D11Device, ID3D11DeviceContext)> {
    let mut device = None;
    let mut context = None;

    // SAFETY: the adapter is live, and the results go to our own variables.
    unsafe {
        D3D11CreateDevice(
            adapter,
            D3D_DRIVER_TYPE_UNKNOWN,
            HMODULE::default(),
            Default::default(),
            None,
            D3D11_SDK_VERSION,
            Some(&mut device),
            None,
            Some(&mut context),
        )
        .ok()?;
    }
    device.zip(context)
}

impl FrameStream for Duplication {
    fn next(&mut self, timeout: Duration, on_frame: &mut OnFrame<'_>) -> Option<()> {
        let mut frame = DXGI_OUTDUPL_FRAME_INFO::default();
        let mut resource = None;
        let timeout_ms = timeout.as_millis() as u32;

        // SAFETY: the results go to our own variables.
        let acquired = unsafe { self.duplication.AcquireNextFrame(timeout_ms, &mut frame, &mut resource) };
        if let Err(error) = acquired {
            return (error.code() == DXGI_ERROR_WAIT_TIMEOUT).then_some(());
        }

        // The time is 0 if only the cursor has changed.
        if frame.LastPresentTime != 0 {
            let is_first_frame = self.staging.is_none();
            let damage = self.damage(frame.TotalMetadataBufferSize);
            let damage = damage.filter(|areas| !areas.is_empty() && !is_first_frame);
            self.read(&resource?.cast().ok()?, |image| on_frame(image, damage.as_deref()))?;
        }

        // SAFETY: a frame is held, and nothing of it is used after this.
        unsafe { self.duplication.ReleaseFrame() }.ok()
    }
}

impl Duplication {
    /// The damage of the frame that is held: the destinations of moves, and the areas that were drawn.
    fn damage(&self, metadata_bytes: u32) -> Option<Vec<Rect>> {
        let moves = fetch_list::<DXGI_OUTDUPL_MOVE_RECT>(metadata_bytes, |capacity, list, used| {
            // SAFETY: the list has room for `capacity` bytes.
            unsafe { self.duplication.GetFrameMoveRects(capacity, list, used) }
        })?;
        let drawn = fetch_list::<RECT>(metadata_bytes, |capacity, list, used| {
            // SAFETY: the list has room for `capacity` bytes.
            unsafe { self.duplication.GetFrameDirtyRects(capacity, list, used) }
        })?;

        let destinations = moves.iter().map(|moved| moved.DestinationRect);
        Some(destinations.chain(drawn).map(to_area).collect())
    }

    /// Copies `texture` to where the processor can read it, and passes it to `paint`.
    fn read(&mut self, texture: &ID3D11Texture2D, paint: impl FnOnce(Image<'_>)) -> Option<()> {
        let mut description = D3D11_TEXTURE2D_DESC::default();
        let mut mapped = D3D11_MAPPED_SUBRESOURCE::default();

        // SAFETY: these are calls on live COM objects. A duplication's frames all have one size, as has the copy,
        // whose rows can be read until it is unmapped.
        unsafe {
            texture.GetDesc(&mut description);
            if description.Format != DXGI_FORMAT_B8G8R8A8_UNORM {
                return None;
            }

            if self.staging.is_none() {
                description.Usage = D3D11_USAGE_STAGING;
                description.CPUAccessFlags = D3D11_CPU_ACCESS_READ.0 as u32;
                description.BindFlags = 0;
                description.MiscFlags = 0;
                self.device
                    .CreateTexture2D(&description, None, Some(&mut self.staging))
                    .ok()?;
            }

            let staging = self.staging.as_ref()?;
            self.context.CopyResource(staging, texture);
            self.context
                .Map(staging, 0, D3D11_MAP_READ, 0, Some(&mut mapped))
                .ok()?;

            let width = description.Width as usize;
            let height = description.Height as usize;
            let stride = mapped.RowPitch as usize;
            let bytes = std::slice::from_raw_parts(mapped.pData.cast(), stride * height.saturating_sub(1) + 4 * width);
            let painted = Image::new(bytes, [width, height], stride, Format::Bgrx).map(paint);
            self.context.Unmap(staging, 0);
            painted
        }
    }
}

/// Has `fill` write a list of at most `bytes`. It is given the capacity, the list, and where to put the bytes used.
fn fetch_list<T: Clone + Default>(
    bytes: u32,
    fill: impl FnOnce(u32, *mut T, &mut u32) -> windows::core::Result<()>,
) -> Option<Vec<T>> {
    let mut items = vec![T::default(); (bytes as usize).div_ceil(size_of::<T>())];
    let mut used = 0;
    fill(bytes, items.as_mut_ptr(), &mut used).ok()?;

    items.truncate(used as usize / size_of::<T>());
    Some(items)
}

fn to_area(rect: RECT) -> Rect {
    let [left, top, right, bottom] = [rect.left, rect.top, rect.right, rect.bottom].map(|edge| edge.max(0) as usize);
    Rect::new(left, top, right.saturating_sub(left), bottom.saturating_sub(top))
}
